# A deployment for a team's own Prefect server and work pool. Copy this file, set the pool, the paths and the MLflow
# server, and run `prefect deploy --all`. The pool's workers need rrap-pipeline installed.
name: rrap-pipeline

# The flow comes from the installed package, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /srv/rrap

deployments:
  - name: weekly
    entrypoint: rrap_pipeline.flows.pipeline.retrain
    parameters:
      # Any field of rrap_pipeline.flows.job.Job. The workspace holds the stored history, so it must last between runs.
      job:
        study: study.toml
        workspace: .
    schedules:
      - cron: "0 6 * * 1"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: reliability
      job_variables:
        env:
          MLFLOW_TRACKING_URI: http://127.0.0.1:5000
          DO_NOT_TRACK: "true"
