"""Which stages a study needs, and the checks that are cheap enough to come before any service starts."""

from __future__ import annotations

from rrap_pipeline.allocation.budgets import subsystem_budgets
from rrap_pipeline.allocation.feasibility import explain_infeasibility
from rrap_pipeline.allocation.objectives import Goal
from rrap_pipeline.allocation.reach import subsystem_reach
from rrap_pipeline.allocation.solvers.registry import check_name
from rrap_pipeline.api.designing import needs_model
from rrap_pipeline.flows.job import Job
from rrap_pipeline.reliability.dependence import Independence
from rrap_pipeline.reliability.structure import compile_structure
from rrap_pipeline.study.errors import InfeasibleError
from rrap_pipeline.study.model import Study


def designs(study: Study) -> bool:
    return study.structure is not None and bool(study.components)


def learns(study: Study, job: Job) -> bool:
    return needs_model(study, independent=job.independent) if designs(study) else study.history is not None


def check_request(study: Study, job: Job) -> None:
    """Refuse an unknown solver, a study with nothing to do, and limits that the cheapest design breaks."""
    check_name(job.solver)
    if not learns(study, job):
        study.require_components()
    if not designs(study):
        return
    compile_structure(study)
    # With a target to reach or lives to fit, the least limit that would do is known only after learning.
    if Goal(study).floors or needs_model(study, independent=True):
        return
    try:
        subsystem_budgets(study, [subsystem_reach(study, subsystem) for subsystem in study.subsystems.values()])
    except InfeasibleError:
        raise explain_infeasibility(study, Independence(), certain=True) from None
