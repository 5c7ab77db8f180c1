"""The workspace, MLflow runs, the registry and promotion."""
