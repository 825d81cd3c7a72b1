# riaft-dist itself must be installed on every node, as cluster.yaml does.
working_dir: jobs  # uploaded with whatever data you put in it, and deleted after the job
env_vars:
  MLFLOW_DISABLE_TELEMETRY: "true"
  RAY_JOB_STOP_WAIT_TIME_S: "30"  # time to save and to mark the MLflow run after `ray job stop`
  # On AWS, this lets s3:// use the head's instance role instead of keys:
  # AWS_EC2_METADATA_DISABLED: "false"
