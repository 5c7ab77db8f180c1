"""Settings that MLflow, Prefect and matplotlib read once, when they are imported."""

from __future__ import annotations

import os

from rrap_pipeline.tracking.workspace import Workspace

# Field data is private, so nothing reports home.
PRIVATE = {
    "DO_NOT_TRACK": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
_QUIET = {
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # The default keeps trying an absent server for four minutes, in silence.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "3",
}


def set_defaults(workspace: Workspace | None = None) -> None:
    """Keep the libraries private and quiet, and out of the home folder, wherever the user has not said otherwise."""
    for name, value in (PRIVATE | _QUIET).items():
        os.environ.setdefault(name, value)
    if workspace is not None:
        os.environ.setdefault("MPLCONFIGDIR", str(workspace.reports / ".matplotlib"))
