"""Reads a TOML run file into checked objects: a mesh, a model, an initial state and stages."""
