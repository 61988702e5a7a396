FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY migrations migrations
COPY pecal pecal
COPY service service
RUN python -m venv /opt/pecal \
    && /opt/pecal/bin/pip install --no-cache-dir --constraint constraints.txt '.[alerts,hdf5,postgres,root]'

FROM python:3.11-slim
RUN useradd --uid 10001 --home-dir /data --create-home pecal
COPY --from=build /opt/pecal /opt/pecal
ENV PATH=/opt/pecal/bin:$PATH OPENBLAS_NUM_THREADS=1 PECAL_PORT=8000
USER 10001
# Without PECAL_DATABASE the campaign is the SQLite file /data/pecal.db.
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=30s CMD ["python", "-c", "import httpx, os; httpx.get('http://127.0.0.1:' + os.environ['PECAL_PORT'] + '/healthz', trust_env=False).raise_for_status()"]
CMD ["pecal", "serve", "--host", "0.0.0.0", "--require-keys"]
