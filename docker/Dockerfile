# From the root of the checkout:
#   docker build -f docker/Dockerfile -t dolfinx_iso .
#   docker run --rm --shm-size=1g dolfinx_iso              # the tests
#   docker run --rm -v "$PWD/output:/dolfinx_iso/output" dolfinx_iso make demo
# With --build-arg BASE_IMAGE=debian:13, DOLFINx comes from wheels.
ARG BASE_IMAGE=dolfinx/dolfinx:v0.11.0
FROM ${BASE_IMAGE}

# Open CASCADE, which reads STEP files, is linked against the first three.
RUN packages="libexpat1 libgl1 libx11-6" \
    && if ! python3 -c "import dolfinx" 2>/dev/null; then \
      packages="$packages gcc libc6-dev make python3-dev python3-venv"; \
    fi \
    && apt-get update \
    && apt-get install -y --no-install-recommends $packages \
    && rm -rf /var/lib/apt/lists/*

ENV OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
WORKDIR /dolfinx_iso
COPY . .

# Wheels in docker/wheelhouse replace the package index, for builds that cannot reach one.
RUN if ls docker/wheelhouse/*.whl >/dev/null 2>&1; then \
      export PIP_NO_INDEX=1 PIP_FIND_LINKS=/dolfinx_iso/docker/wheelhouse; \
    fi \
    && PIP_NO_CACHE_DIR=1 scripts/with-env test true \
    && PIP_NO_CACHE_DIR=1 scripts/with-env plot true

ENTRYPOINT ["scripts/with-env", "test"]
CMD ["make", "test"]
