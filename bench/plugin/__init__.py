"""The pytest plugin. See docs/testing.md.

Every pytest run on the machine loads `hooks`, and with it `options`, `rootdir` and `ledger`. Those
four import nothing heavy; the rest is imported when a test, or `--hil`, asks for cells.
"""
