# For a Prefect worker that runs in the project's folder, with Meltemi installed. There:
#   prefect work-pool create meltemi --type process
#   prefect deploy --all --prefect-file prefect.yaml
#   prefect worker start --pool meltemi
# `meltemi serve` needs none of this. Use one or the other on a store.
name: meltemi

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $MELTEMI_PROJECT }}"

deployments:
  - name: scheduled
    entrypoint: flows.run.run
    description: Publishes the issue of the present time.
    # Match it to forecast.every.
    schedules:
      - cron: "0 */6 * * *"
        timezone: UTC
    concurrency_limit: 1
    work_pool:
      name: meltemi

  - name: on-request
    entrypoint: flows.backfill.backfill
    description: Publishes the scheduled issues of a past period.
    parameters:
      scheduler: "{{ $MELTEMI_SCHEDULER }}"
    concurrency_limit: 1
    work_pool:
      name: meltemi

  - name: search
    entrypoint: flows.tune.tune
    description: Searches for the best structure of the models that can be tuned.
    concurrency_limit: 1
    work_pool:
      name: meltemi
