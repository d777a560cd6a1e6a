"""Judging the links: the share of frames that fail, and the raw words on the tap."""
