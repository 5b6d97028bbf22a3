#!/usr/bin/env bash
# Removes from the image what only the build of PETSc and Firedrake needs.
set -euo pipefail

cd /opt/fe-ll/cache/firedrake-*
rm -rf logs ./*.tar.gz petsc/share slepc/share
# Firedrake's modules link to these two packages where they were built.
find cpython-* -depth -not -path '*/site-packages/firedrake_rtree/*' -not -path '*/site-packages/libsupermesh/*' \
    \( -not -type d -o -empty \) -delete

# The libraries that the built ones link to must stay when the packages of their headers go.
find /opt/fe-ll -type f -name '*.so*' -exec ldd {} + 2>/dev/null |
    awk '$2 == "=>" && $3 ~ "^/(usr/)?lib" { print $3 }' | sort -u | xargs realpath |
    sed 's|^/usr|*|' | xargs dpkg-query --search | cut -d: -f1 | sort -u | xargs apt-mark manual >/dev/null || true

# Kernels are compiled on first use, so the C compiler stays, with the headers of Python, MPI and BLAS.
apt-mark manual gcc libc6-dev >/dev/null
apt-get purge -y -qq --auto-remove build-essential cmake ninja-build libhdf5-openmpi-dev libscalapack-openmpi-dev \
    libmumps-dev libsuitesparse-dev libptscotch-dev libmetis-dev >/dev/null
apt-get clean

/opt/fe-ll/env/bin/python -m fe_ll.install.trial
rm -rf /var/lib/apt/lists/* /usr/share/doc/*/changelog* /root/.cache /tmp/*
