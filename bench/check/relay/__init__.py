"""Checking cells that have no cable. See docs/relay.md.

`post` sorts the parcels by cell. A cell's `ledger` puts its journal in order, and `pages` turns
each page into reports that lack their results. `recompute` fills those in with the reference, and
`judge` hands on the ones whose digest is right. If one is wrong, `blame` finds out whose fault that
is. `presence` judges cells that are no longer heard.

None of it sends anything. What it would like to ask the cells is there to collect, as wishes, and
the answers come back as events, so a recording replays with the same findings.
"""

from bench.check.relay.post import RelayPost
from bench.check.relay.source import Wish

__all__ = ["RelayPost", "Wish"]
