# One image for every service. From the repository's root: docker build -f deploy/Dockerfile -t capsettle .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml requirements.lock README.md ./
COPY shared shared
COPY services services
RUN python -m venv /opt/capsettle \
    && /opt/capsettle/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11-slim
COPY --from=build /opt/capsettle /opt/capsettle
# A container's loopback is its own, so here a service listens on every address.
ENV PATH=/opt/capsettle/bin:$PATH PYTHONUNBUFFERED=1 CAPSETTLE_HOST=0.0.0.0
USER 10001:10001
ENTRYPOINT ["capsettle"]
CMD ["--help"]
