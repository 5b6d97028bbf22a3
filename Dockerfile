# docker build -t fe-ll .
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/case" fe-ll fe-ll run case.toml
FROM debian:12

COPY . /opt/fe-ll/source
# One step builds and then removes the build's tools: a later step could not make the image smaller.
# The environment links to PETSc in /opt/fe-ll/cache.
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3 python3-venv ca-certificates openssh-client \
    && export PIP_NO_CACHE_DIR=1 FE_LL_CACHE=/opt/fe-ll/cache \
    && python3 -m venv /opt/fe-ll/env \
    && /opt/fe-ll/env/bin/pip install "/opt/fe-ll/source[test]" \
    && /opt/fe-ll/env/bin/fe-ll setup \
    && /opt/fe-ll/source/docker/slim.sh \
    && rm -rf /opt/fe-ll/source/build

# Any user id can run here, so that results in a mounted folder belong to whoever runs the container.
RUN useradd --no-create-home --home-dir /home --uid 1000 user \
    && chmod 1777 /home \
    && install -d -m 1777 /case \
    && cd /opt/fe-ll/env/lib/python3*/site-packages \
    && cp /opt/fe-ll/source/docker/own_home.py . \
    && echo "import own_home" >own_home.pth
ENV PATH=/opt/fe-ll/env/bin:/usr/local/bin:/usr/bin:/bin
ENV HOME=/home
ENV OMP_NUM_THREADS=1
# Containers forbid one process to read another's memory, which Open MPI tries first.
ENV OMPI_MCA_btl_vader_single_copy_mechanism=none
USER user
WORKDIR /case
CMD ["fe-ll", "--help"]
