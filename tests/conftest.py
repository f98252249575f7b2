import os

# Before any test imports MLflow, which otherwise reports its use.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
