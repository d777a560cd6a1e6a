"""The shipped programs. `python -m programs` builds those that have a Python source again."""
