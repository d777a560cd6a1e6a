"""The screens that open over the monitor, and close with an answer."""
