"""`python -m bench` is the `cellbench` command."""

from bench.cli.main import main

main()
