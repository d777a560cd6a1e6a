"""What a run comes to: its findings, what was let go, and what it did not exercise."""
