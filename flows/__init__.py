"""Prefect flows and tasks: order, retries, schedules and Dask."""
