"""Compiles the package's C files on first use, and checks the arrays of each call."""
