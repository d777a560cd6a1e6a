"""Training shape classifiers and judging them. Only `model` and `trainer` need PyTorch."""
