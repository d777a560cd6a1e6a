"""Judging reports in batches: each update against the reference, each input against its sender."""
