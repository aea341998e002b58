# Prefect on PostgreSQL, a Prefect worker, a Dask cluster, and `meltemi serve` for the schedule and the dashboard.
# Set PROJECT (the project's folder, writable by user 1000), POSTGRES_PASSWORD and MELTEMI_CREDENTIAL
# (user:password, with 8 or more characters after the colon).
x-meltemi: &meltemi
  image: meltemi
  build:
    context: ..
    dockerfile: deployments/Dockerfile
  restart: unless-stopped
  init: true
  volumes:
    - ${PROJECT:?}:/project
  environment:
    PREFECT_API_URL: http://prefect:4200/api
    # For the dashboard's links, so as a browser reaches it.
    PREFECT_UI_URL: ${PREFECT_UI_URL:-http://127.0.0.1:4200/v2}
    PREFECT_API_AUTH_STRING: ${MELTEMI_CREDENTIAL:?}
    MELTEMI_CREDENTIAL: ${MELTEMI_CREDENTIAL:?}
    MELTEMI_PROJECT: /project
    MELTEMI_SCHEDULER: tcp://dask-scheduler:8786

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: pg_isready --username prefect
      interval: 5s

  prefect:
    <<: *meltemi
    command: prefect server start --host 0.0.0.0
    volumes: []
    environment:
      # In parts, since a password with "@" or "/" would break a URL.
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_PORT: 5432
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?}
      PREFECT_SERVER_API_AUTH_STRING: ${MELTEMI_CREDENTIAL:?}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_UI_STATIC_DIRECTORY: /home/meltemi/ui
    ports:
      - 127.0.0.1:4200:4200
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      start_period: 5m
    depends_on:
      postgres:
        condition: service_healthy

  serve:
    <<: *meltemi
    command: meltemi serve --host 0.0.0.0 --scheduler tcp://dask-scheduler:8786
    ports:
      - 127.0.0.1:8420:8420
    depends_on:
      prefect:
        condition: service_healthy
      dask-worker:
        condition: service_started

  # For backfills and searches that are started from Prefect's UI. The schedule stays with `serve`.
  worker:
    <<: *meltemi
    command:
      - sh
      - -c
      - >-
        prefect work-pool create meltemi --type process --overwrite &&
        prefect --no-prompt deploy --prefect-file /opt/meltemi/prefect.yaml --name on-request --name search &&
        exec prefect worker start --pool meltemi
    depends_on:
      prefect:
        condition: service_healthy

  # Its port is not published: a Dask scheduler runs any code that it is sent.
  dask-scheduler:
    <<: *meltemi
    command: dask scheduler --no-dashboard

  dask-worker:
    <<: *meltemi
    command: dask worker tcp://dask-scheduler:8786 --nworkers 2 --nthreads 1 --no-dashboard
    depends_on: [dask-scheduler]

volumes:
  postgres:
