"""The solver that proves its design the best, or says how far from the best it can be. See docs/proofs.md."""

from __future__ import annotations

import math
import time
from itertools import product

import numpy as np

from rrap_pipeline.allocation.problem import Problem
from rrap_pipeline.allocation.solvers import designed
from rrap_pipeline.allocation.solvers.interface import Search, Setting

SETTINGS: dict[str, Setting] = {}

# Scoring this many designs is quicker than loading the compiled search.
FEW_DESIGNS = 5000
_BATCH = 500


def unsuitable(problem: Problem) -> str | None:
    if problem.study.objective.kind == "pareto":
        return "it finds one best design, and the objective asks for a trade-off"
    return designed.unsuitable(problem) if len(problem.lower) else None


def solve(problem: Problem, search: Search) -> None:
    if len(problem.lower):
        designed.solve(problem, search)
    elif math.prod(problem.sizes.tolist()) <= FEW_DESIGNS and all(menu.complete for menu in problem.menus):
        _score_all(problem, search)
    else:
        _branch_and_bound(problem, search)


def root_bound(problem: Problem) -> float | None:
    """A loss that no design goes below, from a fraction of a second's work. None where there is no useful one."""
    if len(problem.lower) or unsuitable(problem):
        return None
    search = Search()
    _branch_and_bound(problem, search, quick=True)
    return search.bound


def _score_all(problem: Problem, search: Search) -> None:
    designs = np.array(list(product(*map(range, problem.sizes))))
    for index, choices in enumerate(np.array_split(designs, len(designs) // _BATCH + 1)):
        if index and search.stopped():
            return
        search.offer(choices, None, problem.score(choices))
    search.proven, search.bound = True, search.loss


def _branch_and_bound(problem: Problem, search: Search, *, quick: bool = False) -> None:
    started = time.perf_counter()
    from rrap_pipeline.allocation.solvers.branch_proof import prove

    # That import loads numba and, once for each installation, compiles. Like other imports it is not on the clock.
    loading = time.perf_counter() - started
    search.started, search.deadline = search.started + loading, search.deadline + loading
    prove(problem, search, quick=quick)
