"""The part of the pytest plugin that every pytest run on the machine loads. See docs/testing.md.

It must change nothing for a project that has no use for cells. So it takes no name that the project
has itself, and it imports `bench`, which may be such a name, only once cells are asked for. The
work is then done by `bench.plugin`.
"""
