# From the top of the checkout: docker build -f manifests/compose/Dockerfile -t loopwatch .
# Debian and not Alpine, since Numba has no wheels for musl.
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY loopwatch loopwatch
RUN python -m venv /opt/loopwatch && /opt/loopwatch/bin/pip install --no-cache-dir '.[opcua,mqtt]'

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --home-dir /var/lib/loopwatch --shell /usr/sbin/nologin loopwatch \
    && install -d -o loopwatch -g loopwatch -m 750 /var/lib/loopwatch
COPY --from=build /opt/loopwatch /opt/loopwatch
ENV PATH=/opt/loopwatch/bin:$PATH LOOPWATCH_STATE_DIR=/var/lib/loopwatch
USER 10001:10001
# Every command then finds /etc/loopwatch/loopwatch.yaml without --config.
WORKDIR /etc/loopwatch
VOLUME /var/lib/loopwatch
EXPOSE 8470
HEALTHCHECK --interval=1m --timeout=20s --start-period=5m \
    CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8470/healthz', timeout=15)"]
ENTRYPOINT ["loopwatch"]
CMD ["run"]
