"""The versions that the installer builds and installs. They are fixed, so that no later release breaks the build."""

PETSC = "3.26.0"
SLEPC = "3.26.0"
FIREDRAKE = "2026.10.0"

# These come as source, and are compiled against this machine's MPI, HDF5 and PETSc.
COMPILED = {
    "libsupermesh": "2026.3",
    "h5py": "3.16.0",
    "petsc4py": PETSC,
    "slepc4py": SLEPC,
    "firedrake": FIREDRAKE,
}

# Both the build and the finished Firedrake import these.
SHARED = [
    "mpi4py==4.1.2",
    "petsctools==2026.1",
    "firedrake-rtree==2026.3.0",
    "rtree==1.4.1",
    "pkgconfig==1.6.0",
    "cffi==2.1.1",
    "pycparser==3.12",
]

# The build has an environment of its own, with these tools.
BUILD_TOOLS = [
    "pip==26.3.1",
    "setuptools==84.2.1",
    "wheel==0.48.0",
    "packaging==26.4",
    "Cython==3.3.2",
    "numpy==2.4.6",
    "pybind11==3.1.0",
]

# libsupermesh is built apart from the others, with its own tools.
SUPERMESH_TOOLS = ["scikit-build-core==1.2.1", "pathspec==1.1.1", "packaging==26.4", "rtree==1.4.1"]

# What Firedrake makes its kernels with. It sets no upper bound on most of them itself.
RUNTIME = [
    "fenics-ufl==2026.2.0",
    "firedrake-fiat==2026.10.0",
    "pyadjoint-ad==2026.10.0",
    "loopy==2025.2",
    "islpy==2026.1",
    "pymbolic==2025.1",
    "pytools==2026.1.1",
    "cgen==2025.1",
    "codepy==2025.1",
    "genpy==2022.1",
    "constantdict==2025.3",
    "immutabledict==4.3.1",
    "cachetools==8.0.5",
    "recursivenodes==0.2.0",
    "sympy==1.14.0",
    "symengine==0.16.0",
    # A user's environment may keep an older release of these two.
    "numpy<2.5",
    "scipy<1.18",
]
