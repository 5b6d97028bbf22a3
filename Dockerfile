# docker build -t fe-ll .
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/case" fe-ll fe-ll run case.toml
FROM debian:12

RUN apt-get update && apt-get install -y --no-install-recommends python3 python3-venv ca-certificates openssh-client
COPY . /opt/fe-ll/source
RUN python3 -m venv /opt/fe-ll/env && /opt/fe-ll/env/bin/pip install --no-cache-dir /opt/fe-ll/source
# The environment links to libraries in this cache, so it must stay whole.
RUN FE_LL_CACHE=/opt/fe-ll/cache PIP_NO_CACHE_DIR=1 /opt/fe-ll/env/bin/fe-ll setup && rm -rf /var/lib/apt/lists/*

# Any user id can write here, so that results in a mounted folder belong to whoever runs the container.
RUN useradd --create-home --uid 1000 user && chmod 1777 /home/user && install -d -o user /case
ENV PATH=/opt/fe-ll/env/bin:/usr/local/bin:/usr/bin:/bin
ENV HOME=/home/user
ENV OMP_NUM_THREADS=1
# Containers forbid one process to read another's memory, which Open MPI tries first.
ENV OMPI_MCA_btl_vader_single_copy_mechanism=none
USER user
WORKDIR /case
CMD ["fe-ll", "--help"]
