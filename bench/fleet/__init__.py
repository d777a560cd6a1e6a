"""What this computer remembers about cells: their names, firmware, history and health."""

from bench.fleet.census import remember, stored_program
from bench.fleet.database import IN_MEMORY
from bench.fleet.export import to_csv
from bench.fleet.inventory import Attempt, Entry, Inventory
from bench.fleet.naming import match, names, resolve, retired

__all__ = [
    "IN_MEMORY",
    "Attempt",
    "Entry",
    "Inventory",
    "match",
    "names",
    "remember",
    "resolve",
    "retired",
    "stored_program",
    "to_csv",
]
