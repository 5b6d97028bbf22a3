"""TOML run files to checked objects, and their expressions."""
