# Prefect on PostgreSQL, a Prefect worker, a Dask cluster, and `meltemi serve` for the schedule and the dashboard.
# Set PROJECT (the project's folder, writable by user 1000), POSTGRES_PASSWORD and MELTEMI_CREDENTIAL
# (user:password, with 8 or more characters after the colon). MELTEMI_WEBHOOK and DASK_MEMORY_LIMIT are optional.
x-meltemi: &meltemi
  image: meltemi
  # The service `prefect` builds it. A registry's image of that name would be a stranger's.
  pull_policy: never
  restart: unless-stopped
  init: true
  # Meltemi stops its children in order and sends Prefect its last records, which can outlast the default of 10 s.
  stop_grace_period: 60s
  volumes:
    - ${PROJECT:?}:/project
  environment:
    PREFECT_API_URL: http://prefect:4200/api
    # For the dashboard's links, so as a browser reaches it.
    PREFECT_UI_URL: ${PREFECT_UI_URL:-http://127.0.0.1:4200/v2}
    PREFECT_API_AUTH_STRING: ${MELTEMI_CREDENTIAL:?}
    MELTEMI_CREDENTIAL: ${MELTEMI_CREDENTIAL:?}
    MELTEMI_WEBHOOK: ${MELTEMI_WEBHOOK:-}
    # For a project that uses a bucket. Each is passed on only if it is set.
    AWS_ACCESS_KEY_ID:
    AWS_SECRET_ACCESS_KEY:
    AWS_REGION:
    AWS_ENDPOINT_URL:
    MELTEMI_PROJECT: /project
    MELTEMI_SCHEDULER: tcp://dask-scheduler:8786

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    stop_grace_period: 60s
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
    build:
      context: ..
      dockerfile: deployments/Dockerfile
    pull_policy: build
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
      # The credential is what keeps out a web page that points its own name at 127.0.0.1.
      PREFECT_SERVER_API_AUTH_STRING: ${MELTEMI_CREDENTIAL:?}
      # By default any web page may read the answers, and so try passwords.
      PREFECT_SERVER_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200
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
    # Dask pauses a process at 80% of this limit and kills it at 95%. See docs/benchmarks.md for the measured peak.
    command: >-
      dask worker tcp://dask-scheduler:8786 --nworkers 2 --nthreads 1 --no-dashboard
      --memory-limit ${DASK_MEMORY_LIMIT:-4GiB}
    depends_on: [dask-scheduler]

volumes:
  postgres:
