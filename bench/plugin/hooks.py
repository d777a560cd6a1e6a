"""Keeps `-p bench.plugin.hooks` loading the plugin."""

pytest_plugins = ["pytest_cellbench.hooks"]
