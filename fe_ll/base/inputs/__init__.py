"""Expressions and Python functions of place and time, as users give them."""
