"""What this computer remembers about cells: their names, firmware and flash history."""

from bench.fleet.census import remember, stored_program
from bench.fleet.export import to_csv
from bench.fleet.inventory import IN_MEMORY, Attempt, Entry, Inventory
from bench.fleet.naming import match, names, resolve

__all__ = [
    "IN_MEMORY",
    "Attempt",
    "Entry",
    "Inventory",
    "match",
    "names",
    "remember",
    "resolve",
    "stored_program",
    "to_csv",
]
