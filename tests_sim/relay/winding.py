"""A layout with one way from its only cable to its far end."""

WINDING = "######\n.....#\n######\n#.....\n###..."
FAR = "1,2"
"""Eleven hops from the cable, with five more cells behind it."""
