"""The monitor: a terminal view of a swarm. See docs/operating.md."""
