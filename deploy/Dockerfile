# From the top of the repository:
#     docker build --file deploy/Dockerfile --tag tradeflow .
#     docker run --rm --user "$(id -u):$(id -g)" --volume "$PWD:/work" tradeflow tradeflow demo
FROM python:3.11-slim AS build
COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY tradeflow /source/tradeflow
RUN python -m venv /opt/tradeflow \
    && /opt/tradeflow/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11-slim
COPY --from=build /opt/tradeflow /opt/tradeflow
RUN useradd --uid 1000 tradeflow && install --directory --owner tradeflow /work
# Any user can write these caches, whatever --user says.
ENV PATH=/opt/tradeflow/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
USER 1000
WORKDIR /work
CMD ["tradeflow", "--help"]
