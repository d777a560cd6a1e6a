"""What the pytest plugin does once a run concerns cells. See docs/testing.md.

The package `pytest_cellbench` is what pytest loads, and it calls this one.

- `run` holds one pytest process's `options`, its `ledger` and, with `--hil`, its `connected` cells.
- `referee` follows each test through its phases, and lets no finding slip through any of them.
- `trial` is one swarm, made from the `marker`, recorded in a `draft` and told in an `account`.
- `survey` finds the `slab` of connected cells, and `connected` hands out swarms that are `carved`
  from it and `reset`.
"""
