# From the checkout's root: docker build --file deployments/Dockerfile --tag meltemi .
FROM python:3.11-slim

# LightGBM needs OpenMP's library.
RUN apt-get update && apt-get install --yes --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/meltemi
COPY requirements.lock .
RUN pip install --no-cache-dir --requirement requirements.lock
COPY pyproject.toml README.md ./
COPY deployments/prefect.yaml .
COPY data_contracts data_contracts
COPY models models
COPY tasks tasks
COPY flows flows
COPY meltemi meltemi
RUN pip install --no-cache-dir --no-deps . && useradd --create-home --uid 1000 meltemi

USER meltemi
ENV NUMBA_CACHE_DIR=/home/meltemi/numba DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false
WORKDIR /project
CMD ["meltemi", "--help"]
