"""The search: draws tables from a seed, plays each, and holds the bench against the emulated world.

`draw` makes a `table`; `play` runs it; `troubles` and `oracle` say what was wrong with the result;
`shrink` and `writing` make a test of a failure; `search` does all that on every core.
`rollouts` has stories and an oracle of its own, for updates of the firmware.
"""
