# What runs beside the operator in a local cluster. BASE is Debian 12 with Python.
ARG BASE=python:3.12-slim-bookworm
FROM ${BASE} AS servers
RUN apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends postgresql-15 redis-server >/dev/null
ENV PATH=/usr/lib/postgresql/15/bin:/opt/tools/bin:/usr/local/bin:/usr/bin:/bin

FROM servers AS tools
RUN python3 -m venv /opt/tools && pip install --quiet --no-cache-dir 'moto[s3]>=5,<6' flask flask-cors
