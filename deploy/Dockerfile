# From the top of the repository: docker build --file deploy/Dockerfile --tag windstream .

FROM python:3.11-slim-bookworm AS build
# "[dask]" for a daemon that refits on a cluster, or for that cluster's workers.
ARG EXTRAS=""
WORKDIR /source
COPY pyproject.toml requirements.lock README.md ./
COPY windstream windstream
RUN python -m venv /opt/windstream \
    && /opt/windstream/bin/pip install --no-cache-dir --constraint requirements.lock ".${EXTRAS}" \
    && /opt/windstream/bin/pip uninstall --yes pip \
    && ln -s /opt/windstream/lib/python3.*/site-packages/windstream/sample /opt/windstream/sample

FROM python:3.11-slim-bookworm
# LightGBM needs libgomp1. Debian drops superseded versions, so a pinned one would stop building.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-log-init --home-dir /var/lib/windstream --shell /usr/sbin/nologin windstream \
    && install --directory --owner windstream --group windstream /var/lib/windstream
COPY --from=build /opt/windstream /opt/windstream
ENV PATH=/opt/windstream/bin:$PATH \
    NUMBA_CACHE_DIR=/var/lib/windstream/numba \
    WINDSTREAM_STORE_PATH=/var/lib/windstream/state \
    WINDSTREAM_HTTP_LISTEN=0.0.0.0:9108
USER 10001
# Mount a folder with config.toml here.
WORKDIR /etc/windstream
VOLUME /var/lib/windstream
EXPOSE 9108
HEALTHCHECK --interval=30s --timeout=10s --start-period=5m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9108); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["windstream"]
CMD ["run"]
