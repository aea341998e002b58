# Written by `meltemi deployments`. Write it again when `every` or `grace` changes.
# For a Prefect worker with Meltemi installed. Set MELTEMI_PROJECT to the project's folder, and then:
#   prefect work-pool create meltemi --type process
#   prefect deploy --all --prefect-file prefect.yaml
#   prefect worker start --pool meltemi
# `meltemi serve` runs the same deployments, and needs none of this. Use one or the other on a store.
name: meltemi
pull:
- prefect.deployments.steps.set_working_directory:
    directory: '{{ $MELTEMI_PROJECT }}'
deployments:
- name: scheduled
  entrypoint: flows.run.unattended
  description: Publishes on the schedule and on each new weather run. Pause it to pause publishing.
  schedules:
  - interval: 21600
    anchor_date: '2020-01-01T00:00:00+00:00'
    parameters:
      at: due
  triggers:
  - type: event
    expect:
    - meltemi.issue.due
    match:
      prefect.resource.id: meltemi.deployment.scheduled
    parameters:
      at: due
  concurrency_limit: 3
  parameters:
    scheduler: '{{ $MELTEMI_SCHEDULER }}'
  work_pool:
    name: meltemi
- name: ingest
  entrypoint: flows.ingest.ingest
  description: Ingests between issues, renews the alarms, and triggers an issue for a new weather run.
  schedules:
  - interval: 300
    anchor_date: '2020-01-01T00:02:30+00:00'
    parameters: {}
  triggers:
  - type: event
    expect:
    - meltemi.inputs.arrived
    match:
      prefect.resource.id: meltemi.deployment.scheduled
    parameters: {}
  concurrency_limit: 1
  parameters:
    scheduler: '{{ $MELTEMI_SCHEDULER }}'
  work_pool:
    name: meltemi
- name: maintenance
  entrypoint: flows.maintenance.maintenance
  description: 'After an issue: refits, and once a day the check of skill and pruning.'
  triggers:
  - type: event
    expect:
    - meltemi.issue.published
    match:
      prefect.resource.id: meltemi.deployment.scheduled
    parameters: {}
  concurrency_limit: 1
  parameters:
    scheduler: '{{ $MELTEMI_SCHEDULER }}'
  work_pool:
    name: meltemi
- name: history
  entrypoint: flows.history.history
  description: Fetches the past weather that a new project lacks, and trains and scores on it.
  triggers:
  - type: event
    expect:
    - meltemi.history.missing
    match:
      prefect.resource.id: meltemi.deployment.scheduled
    parameters: {}
  concurrency_limit: 1
  parameters:
    scheduler: '{{ $MELTEMI_SCHEDULER }}'
  work_pool:
    name: meltemi
- name: rebuild
  entrypoint: flows.rebuild.rebuild
  description: Works out new state after an upgrade, an edit or an added farm, while issues go on.
  triggers:
  - type: event
    expect:
    - meltemi.rebuild.due
    match:
      prefect.resource.id: meltemi.deployment.scheduled
    parameters: {}
  concurrency_limit: 1
  parameters:
    scheduler: '{{ $MELTEMI_SCHEDULER }}'
  work_pool:
    name: meltemi
- name: on-request
  entrypoint: flows.backfill.backfill
  description: Publishes the scheduled issues of a past period.
  concurrency_limit: 1
  parameters:
    scheduler: '{{ $MELTEMI_SCHEDULER }}'
  work_pool:
    name: meltemi
- name: search
  entrypoint: flows.tune.tune
  description: Searches for the best structure of the models that can be tuned.
  concurrency_limit: 1
  parameters:
    scheduler: '{{ $MELTEMI_SCHEDULER }}'
  work_pool:
    name: meltemi
