"""The P1 space: UFL forms assembled by Firedrake, PETSc solves, and compiled kernels."""
