"""From a recording to tables, pictures and other people's viewers. See docs/analysis.md."""
