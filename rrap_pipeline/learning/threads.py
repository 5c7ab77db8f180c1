"""Keeping linear algebra on one thread."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@contextmanager
def one_thread() -> Iterator[None]:
    """On matrices this small, BLAS threads only wait for each other: on a busy machine, fifty times as long."""
    with _controller().limit(limits=1):
        yield


@cache
def _controller() -> Any:
    # SciPy has a BLAS of its own, and only libraries already loaded are found.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
