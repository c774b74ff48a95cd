# One image for every part of a mesh. Any Debian-based image with Python 3.11 or later will do as the base.
ARG BASE_IMAGE=python:3.12-slim
FROM ${BASE_IMAGE}

RUN apt-get update \
    && apt-get install --yes --no-install-recommends mosquitto \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --create-home trustmesh \
    && install -d -o trustmesh -g trustmesh -m 700 /config \
    && python3 -m venv /opt/trustmesh
ENV PATH=/opt/trustmesh/bin:$PATH PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1

# The dependencies first, so that a change to the source does not install them again.
COPY pyproject.toml /src/
RUN python -c "import tomllib; print(*tomllib.load(open('/src/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
    | pip install --requirement /dev/stdin
COPY . /src
RUN pip install --no-deps /src

USER 10001:10001
WORKDIR /config
ENTRYPOINT ["trustmesh"]
