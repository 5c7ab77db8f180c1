"""What resampling the systems does to the fitted margins, and through them to tau and to the component lives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rrap_pipeline.copulas.families import FAMILIES
from rrap_pipeline.history.records import History
from rrap_pipeline.learning.likelihood_surface import Copula, Surface, strength_of, surface_of
from rrap_pipeline.learning.margins import Margins
from rrap_pipeline.learning.parallel import Mapper
from rrap_pipeline.learning.pooled import PooledFit, best_copulas
from rrap_pipeline.learning.pooled_group import INDEPENDENCE
from rrap_pipeline.learning.training import Resamples
from rrap_pipeline.reliability.dependence import StatedDependence, stated_dependence
from rrap_pipeline.study.arrays import Floats, Ints
from rrap_pipeline.study.model import Life, Study

Lives = Mapping[str, Life]

_AMPLE_FAILURES = 25  # for each fitted value; from here on one Newton step is as good as a refit
_MOST_ROWS_REFITTED = 5000
_STEP = 1e-4


def tau_shifts(study: Study, history: History, fit: PooledFit, resamples: Resamples) -> Floats:
    """(resamples, groups): how far the error of the fitted margins moves each group's strength.

    Surrogates are trained with the margins held, so this part of the uncertainty is added afterwards.
    """
    shifts = np.zeros((resamples.size, len(fit.groups)))
    fitted = [index for index, group in enumerate(fit.groups) if group.best != INDEPENDENCE and group.identified]
    if not fitted or not len(fit.margins.vector):
        return shifts
    copulas, strengths = best_copulas([fit.groups[index] for index in fitted])
    surface, x, own = (
        surface_of(study, history, fit.margins, copulas),
        np.r_[strengths, fit.margins.vector],
        len(fitted),
    )
    information = surface(x).information()
    margins_move = _newton_steps(surface, x, information, resamples)[:, own:]
    moves = -margins_move @ information[own:, :own] / np.diag(information)[:own]
    # The surface's scale is -log(1 - tau), and the surrogate's logit(tau).
    shifts[:, fitted] = np.clip(moves / np.maximum(-np.expm1(-x[:own]), 0.05), -2, 2)
    return np.nan_to_num(shifts)


def resampled_lives(
    study: Study, history: History, fit: PooledFit, resamples: Resamples, mapper: Mapper
) -> list[Lives]:
    """The fitted component lives in each resample. The list is empty when no life was fitted."""
    if fit.life_margins is None or not fit.lives:
        return []
    copulas, strengths, free = _copulas_behind_lives(study, history, fit)
    problem = _LifeFit(study, history, fit.life_margins, copulas)
    surface, x = problem.surface(), np.r_[strengths, fit.life_margins.vector]
    held = 0 if free else len(copulas)
    failures = history.count @ history.failed.sum(axis=1)
    if failures < _AMPLE_FAILURES * len(x) and len(history.count) <= _MOST_ROWS_REFITTED:
        points = mapper(partial(_refit, problem, x, held), list(resamples))
    else:
        points = list(x + _newton_steps(surface, x, _curvature(surface, x, held), resamples))
    return [surface.margins(point).lives for point in points]


def lives_given(study: Study, history: History, fit: PooledFit, assumed: Mapping[int, tuple[str, float]]) -> Lives:
    """The lives that fit best if some groups have an assumed family and tau. Subsystem records tell them regardless."""
    if fit.life_margins is None or not fit.lives or history.records == "subsystem":
        return fit.lives
    others, strengths = best_copulas([group for index, group in enumerate(fit.groups) if index not in assumed])
    copulas = [*(Copula(fit.groups[index].members, family) for index, (family, _) in assumed.items()), *others]
    x = np.r_[[strength_of(tau) for _, tau in assumed.values()], strengths, fit.life_margins.vector]
    summit = _refit(_LifeFit(study, history, fit.life_margins, copulas), x, len(assumed), history.count)
    return fit.life_margins.with_vector(summit[len(copulas) :]).lives


@dataclass(frozen=True, eq=False)
class _LifeFit:
    """A surface in a form that pickles."""

    study: Study
    history: History
    margins: Margins
    copulas: Sequence[Copula]

    def surface(self) -> Surface:
        return surface_of(self.study, self.history, self.margins, self.copulas)


def _copulas_behind_lives(study: Study, history: History, fit: PooledFit) -> tuple[Sequence[Copula], list[float], bool]:
    """The copulas under which the lives were fitted, their strengths, and whether those are free to move with them."""
    learned = study.dependence.kind == "learned"
    together = learned and fit.life_margins == fit.margins
    if together or (learned and history.records != "subsystem"):
        return *best_copulas(fit.groups), together and all(group.identified for group in fit.groups)
    if history.records != "subsystem" and isinstance(stated := stated_dependence(study), StatedDependence):
        strength = strength_of(float(FAMILIES[stated.family].tau_of(stated.theta)))
        return [Copula(group.members, stated.family) for group in fit.groups], [strength] * len(fit.groups), False
    return (), [], False


def _refit(problem: _LifeFit, x: Floats, held: int, weights: Floats | Ints) -> Floats:
    reweighted = replace(problem, history=replace(problem.history, count=weights))  # type: ignore[arg-type]
    return reweighted.surface().climb(x, hold=range(held), tolerance=1e-3).x


def _curvature(surface: Surface, x: Floats, held: int) -> Floats:
    """The observed information, which unlike the scores' own stays right when the assumed copula is not.

    The first `held` coordinates get none, and so take no step.
    """
    gradient = surface(x).gradient
    curvature = np.zeros((len(x), len(x)))
    for index in range(held, len(x)):
        curvature[index, held:] = (gradient - surface(x + _STEP * np.eye(len(x))[index]).gradient)[held:] / _STEP
    return (curvature + curvature.T) / 2


def _newton_steps(surface: Surface, x: Floats, information: Floats, resamples: Resamples) -> Floats:
    """(resamples, coordinates): one step toward each resample's own summit."""
    with np.errstate(all="ignore"):
        scores = surface.scores(surface.slopes(x)).T.tocsr()
    pulls = np.array([scores @ (weights - resamples.count) for weights in resamples])
    inverse = np.linalg.pinv(np.nan_to_num(information), rcond=1e-10, hermitian=True)
    return np.asarray(np.clip(np.nan_to_num(pulls) @ inverse, -3, 3))
