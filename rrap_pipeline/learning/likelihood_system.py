"""The likelihood of system-failure records, where only the failure that stopped the system is seen."""

from __future__ import annotations

import numpy as np

from rrap_pipeline.copulas.families import FAMILIES, Family
from rrap_pipeline.history.records import History
from rrap_pipeline.reliability.dependence import GroupMixture, failure_slopes, mixture_failure
from rrap_pipeline.reliability.diagram import Diagram
from rrap_pipeline.reliability.structure import compile_structure
from rrap_pipeline.study.arrays import Bools, Floats
from rrap_pipeline.study.model import Study

GroupCopula = tuple[tuple[int, ...], Family, Floats]
"""A group's members, family and theta."""

_STEP = 1e-6
_LEAST = 1e-300


def stopping_diagram(study: Study, history: History) -> Diagram | None:
    """The structure that system-failure records depend on. A series system stops at its first failure and needs none."""
    if history.records != "system_failure":
        return None
    diagram = compile_structure(study)
    survives_one_failure = diagram.failure(np.eye(len(history.subsystems))) < 1
    return diagram if survives_one_failure.any() else None


def system_loglik(
    diagram: Diagram, log_u: Floats, failed: Bools, copula: GroupCopula | None, *, slopes: bool = False
) -> tuple[Floats, Floats]:
    """Each system's log-likelihood but for the hazard of the subsystem named, and if asked its slopes in log u.

    A system stopped by j gives u_j times the derivative of system reliability in u_j, and a survivor its reliability.
    """
    stopped = failed.any(axis=1)
    cause = failed[stopped]
    value, slope = np.empty(len(log_u)), np.zeros(log_u.shape if slopes else (0, 0))
    with np.errstate(all="ignore"):
        q = -np.expm1(log_u)
        importance = _importance(diagram, q, copula, stopped)
        critical = np.maximum(importance[cause], _LEAST)
        reliability = np.maximum(1 - _failure(diagram, q, copula, ~stopped), _LEAST)
        value[stopped], value[~stopped] = np.log(critical) + log_u[failed], np.log(reliability)
        if slopes:
            # Second derivatives are symmetric: one nudge to the cause gives its importance's slope in every subsystem.
            nudged = -np.expm1(log_u * (1 + _STEP * failed))
            change = (_importance(diagram, nudged, copula, stopped) - importance) / (
                -(np.exp(log_u) * log_u * _STEP)[failed][:, None]
            )
            slope[stopped] = cause - np.exp(log_u[stopped]) * change / critical[:, None]
            slope[~stopped] = np.exp(log_u[~stopped]) * _importance(diagram, q, copula, ~stopped) / reliability[:, None]
    return value, slope


def _importance(diagram: Diagram, q: Floats, copula: GroupCopula | None, rows: Bools) -> Floats:
    if copula is None or not rows.any():
        return diagram.importance(q[rows])
    members, family, theta = copula
    return failure_slopes(diagram, q[rows], family, np.broadcast_to(theta, len(q))[rows], members)


def _failure(diagram: Diagram, q: Floats, copula: GroupCopula | None, rows: Bools) -> Floats:
    if copula is None or not rows.any():
        return diagram.failure(q[rows])
    members, family, theta = copula
    weights = np.tile([float(name == family.name) for name in FAMILIES], (int(rows.sum()), 1))
    tau = np.broadcast_to(family.tau_of(theta), len(q))[rows]
    return mixture_failure(diagram, q[rows], [GroupMixture(members, weights, weights * tau[:, None])])
