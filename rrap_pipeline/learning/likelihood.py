"""The likelihood of what was seen in each system, split into the margins' part and the copula's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rrap_pipeline.copulas.families import FAMILIES, Family
from rrap_pipeline.copulas.numerics import log_sum
from rrap_pipeline.history.records import History
from rrap_pipeline.learning.likelihood_system import stopping_diagram, system_loglik
from rrap_pipeline.learning.margins import BoundMargins, MarginLogs, Margins
from rrap_pipeline.reliability.diagram import Diagram
from rrap_pipeline.study.arrays import Bools, Floats, Ints
from rrap_pipeline.study.model import Study

# Blocks of this many cells stay in the processor's cache, which halves the time on a large fleet.
_BLOCK_CELLS = 40_000


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a history says about one group's copula, given the margins.

    `log_survival` and `failed` are (systems, members), with 0 and False where there is no record. Under
    system-failure records they cover every subsystem, and `diagram` is the structure whose failure was recorded.
    """

    members: tuple[int, ...]
    log_survival: Floats
    failed: Bools
    count: Ints
    features: Floats
    diagram: Diagram | None = None

    @property
    def failures(self) -> Ints:
        return np.asarray(self.failed.sum(axis=1), dtype=np.int64)

    def take(self, rows: Ints | Bools) -> Evidence:
        return replace(
            self,
            log_survival=np.asfortranarray(self.log_survival[rows]),
            failed=np.asfortranarray(self.failed[rows]),
            count=self.count[rows],
            features=self.features[rows],
        )


def evidence(study: Study, history: History, margins: Margins, members: Sequence[int]) -> Evidence:
    logs = BoundMargins(study, history, margins).at(margins.vector)
    found = evidence_from(logs, history.count, members, stopping_diagram(study, history))
    return replace(found, features=_features(study, history, list(members)))


def evidence_from(logs: MarginLogs, count: Ints, members: Sequence[int], diagram: Diagram | None) -> Evidence:
    """The evidence without its features."""
    columns = slice(None) if diagram or list(members) == list(range(logs.failed.shape[1])) else list(members)
    survival, failed = np.asfortranarray(logs.survival[:, columns]), np.asfortranarray(logs.failed[:, columns])
    return Evidence(tuple(members), survival, failed, count, np.empty((len(count), 0)), diagram)


def _features(study: Study, history: History, members: list[int]) -> Floats:
    """Each parameter averaged over the members that record it; where none does, the fleet's average."""
    features = np.empty((len(history.count), len(study.dependence.parameters)))
    for column, name in enumerate(study.dependence.parameters):
        values = history.values[name][:, members]
        known = np.isfinite(values).sum(axis=1)
        total = np.nansum(values, axis=1)
        features[:, column] = np.where(known, total / np.maximum(known, 1), total.sum() / max(known.sum(), 1))
    return features


def margin_loglik(study: Study, history: History, margins: Margins) -> Floats:
    """Each system's log-likelihood under independence. Ranks have no density, and give 0."""
    if not margins.parametric:
        return np.zeros(len(history.count))
    logs = BoundMargins(study, history, margins).at(margins.vector)
    hazards = np.where(logs.failed, logs.hazard, 0.0).sum(axis=1)
    if diagram := stopping_diagram(study, history):
        return np.asarray(hazards + system_loglik(diagram, logs.survival, logs.failed, None)[0])
    return np.asarray(hazards + logs.survival.sum(axis=1))


def copula_loglik(evidence: Evidence, family: str | Family, tau: float | Floats) -> Floats:
    """What the copula adds to each system's log-likelihood: 0 at tau 0. `tau` is one value, or one for each system."""
    family = FAMILIES[family] if isinstance(family, str) else family
    if not np.any(tau):
        return np.zeros(len(evidence.count))
    added = copula_terms(evidence, family, family.theta_of(tau), slopes=False)[0]
    if evidence.diagram:
        return added - system_loglik(evidence.diagram, evidence.log_survival, evidence.failed, None)[0]
    return added


def copula_terms(evidence: Evidence, family: Family, theta: Floats, *, slopes: bool) -> tuple[Floats, Floats]:
    """The copula's part of each system's log-likelihood, and if asked its slope in each log survival.

    Under system-failure records this is all of the likelihood but the hazard of the subsystem named.
    """
    log_u, failed = evidence.log_survival, evidence.failed
    if evidence.diagram:
        return system_loglik(evidence.diagram, log_u, failed, (evidence.members, family, theta), slopes=slopes)
    value, slope = np.empty(len(log_u)), np.empty(log_u.shape if slopes else (0, 0), order="F")
    size = max(_BLOCK_CELLS // log_u.shape[1], 1)
    with np.errstate(all="ignore"):
        for rows in (slice(start, start + size) for start in range(0, len(log_u), size)):
            part = theta[rows] if np.ndim(theta) else theta
            value[rows] = _censored_loglik(log_u[rows], failed[rows], family, part, slope[rows] if slopes else None)
    return value, slope


def _censored_loglik(log_u: Floats, failed: Bools, family: Family, theta: Floats, slope: Floats | None) -> Floats:
    """|psi^(k)(sum of phi(u))| times |phi'(u)| for each of k failures, over its value at independence, in logs.

    Fills `slope`, when given, with the derivative in each log u.
    """
    column = theta[:, None] if np.ndim(theta) else theta
    failures = failed.sum(axis=1)
    log_phi = family.log_generator(log_u, column)
    log_steepness = family.log_generator_slope(log_u, column)
    log_s = log_sum(log_phi, axis=1)
    derivative = family.log_inverse_derivative(failures, log_s, theta)
    # A system with one record says nothing about dependence, and the families need not reach s = 0.
    informative = (log_u != 0).sum(axis=1) > 1
    if slope is not None:
        ratio = family.log_inverse_derivative(failures + 1, log_s, theta) - derivative
        # A censored life has log u taken off. For a failure, psi'(phi) phi' = 1 gives the slope of log |phi'|.
        own = np.ones_like(log_u)
        at_failures = np.broadcast_to(column, log_u.shape)[failed] if np.ndim(theta) else theta
        second = family.log_inverse_derivative(2, log_phi[failed], at_failures)
        own[failed] = np.exp(second + 2 * log_steepness[failed] + log_u[failed])
        slope[:] = np.where(
            informative[:, None] & (log_u != 0), np.exp(ratio[:, None] + log_steepness + log_u) - own, 0
        )
    return np.where(informative, derivative + np.where(failed, log_steepness, -log_u).sum(axis=1), 0.0)
