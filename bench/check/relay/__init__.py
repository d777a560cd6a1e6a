"""Checking cells that have no cable, by turning their journals into reports. See docs/relay.md."""
