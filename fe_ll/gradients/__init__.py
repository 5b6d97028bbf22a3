"""Derivatives of a result at a minimum by the parameters, with the state's own response counted."""
