import gc
import os

import pytest
from hypothesis import settings

# Tests run two at a time, and the matrices are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# As in the command itself, the libraries' many lasting objects are seldom searched for garbage.
gc.set_threshold(50_000, 20, 20)

# A developer's own services must never receive a test's runs.
for name in ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "PREFECT_API_URL", "RRAP_WORKSPACE"):
    os.environ.pop(name, None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The files that start servers go first, so that the quick ones even out the two workers at the end."""
    items.sort(key=lambda item: not item.nodeid.startswith(("tests/test_manual", "tests/flows")))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("RRAP_TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"Skipped, where no skips are allowed: {report.longrepr}"
    return report
