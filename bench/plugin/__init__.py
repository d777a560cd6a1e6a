"""What the pytest plugin does once a run concerns cells. See docs/testing.md.

The package `pytest_cellbench` is what pytest loads, and it calls this one.

- `run` holds one pytest process's `options` and `summary` and, with `--hil`, its `connected` cells.
- `phases` follows each test through set-up, call and teardown, so that no finding is missed.
- `fixture_swarm` is one swarm. It is made from the `marker`, has a `pending` recording, and is
  described in an `account` if a test fails.
- `survey` finds the `arrangement` of the connected cells. `connected` hands out swarms that are
  `carved` from it and `reset`.
"""
