"""The best designed reliabilities for given choices of units, for many choices at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rrap_pipeline.allocation.objectives import Scores, merit
from rrap_pipeline.allocation.problem import Problem
from rrap_pipeline.allocation.solvers import newton
from rrap_pipeline.allocation.solvers.interface import Search
from rrap_pipeline.study.arrays import Floats, Ints

# Reliabilities are searched as log-odds, in which costs and log-unreliabilities are nearly straight.
# Past these odds, 1 - r has too few digits to take differences of.
_LONGEST_ODDS = 21.0
_SCAN = np.array([0, 0.04, 0.08, 0.13, 0.19, 0.26, 0.35, 0.45, 0.55, 0.65, 0.8, 1])
_NUMBERS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Polished:
    """`merit` sorts the rows by what they reach or, where given up early, were on their way to."""

    designed: Floats
    scores: Scores
    merit: Floats
    prices: Floats


class Odds:
    """The designed ratios that are free to move, as log-odds."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        lower, upper = _log_odds(problem.lower), _log_odds(problem.upper)
        self.free = upper - lower > 1e-8
        self.lower, self.upper = lower[self.free], upper[self.free]

    def of(self, designed: Floats) -> Floats:
        return _log_odds(designed[:, self.free])

    def designed(self, odds: Floats) -> Floats:
        designed = np.tile(self._problem.lower, (len(odds), 1))
        designed[:, self.free] = 1 / (1 + np.exp(-odds))
        return np.clip(designed, self._problem.lower, self._problem.upper)


def polish(
    problem: Problem, search: Search, choices: Ints, start: Floats | None = None, *, race: bool = False
) -> Polished:
    """Take each row's designed values to a local optimum, and offer the results to the search.

    They meet the limits without the tolerance. With `race`, rows with no hope of beating the search's best are given
    up early. Where nothing is designed, this only scores and offers.
    """
    odds = Odds(problem)
    designed = first_guess(problem, choices)[0] if start is None else start.copy()
    outlook, prices = np.full(len(choices), np.inf), []
    if len(odds.lower):
        width = newton.evaluations_per_step(len(odds.lower)) * (len(problem.menus) + len(problem.lower))
        for part in np.array_split(np.arange(len(choices)), 1 + len(choices) * width // _NUMBERS_AT_ONCE):
            solution = _minimize(problem, search, odds, choices[part], designed[part], race)
            designed[part], outlook[part] = odds.designed(solution.points), solution.outlook
            prices.append(solution.prices)
    scores = problem.score(choices, designed)
    search.offer(choices, designed, scores)
    reached = np.where(np.isfinite(outlook), outlook, scores.merit)
    return Polished(designed, scores, reached, np.concatenate(prices) if prices else np.zeros_like(scores.excess))


def first_guess(problem: Problem, choices: Ints) -> tuple[Floats, Floats]:
    """For each row the best of a few points between the lowest and the highest designed values, and its merit."""
    odds = Odds(problem)
    if not len(odds.lower):
        designed = np.tile(problem.lower, (len(choices), 1))
        return designed, problem.score(choices, designed).merit
    points = odds.designed(odds.lower + _SCAN[:, None] * (odds.upper - odds.lower))
    scores = problem.score(np.repeat(choices, len(points), axis=0), np.tile(points, (len(choices), 1)))
    merits = merit(scores.loss, scores.violation).reshape(len(choices), len(points))
    return points[merits.argmin(axis=1)], merits.min(axis=1)


def polish_afresh(problem: Problem, search: Search, choices: Ints, designed: Floats, *, starts: int) -> None:
    """Polish each row again from `starts` scattered points, since designed values can have several local optima."""
    odds = Odds(problem)
    if not len(odds.lower):
        return
    near = odds.of(np.repeat(designed, starts, axis=0))
    # Optima differ in which components they leave at the cheap end, and spend on the rest.
    kind = search.rng.random(near.shape)
    anywhere = search.rng.uniform(odds.lower, odds.upper, near.shape)
    points = np.where(
        kind < 0.35, odds.lower, np.where(kind < 0.55, anywhere, near + search.rng.normal(size=near.shape))
    )
    polish(problem, search, np.repeat(choices, starts, axis=0), odds.designed(points), race=True)


def _minimize(
    problem: Problem, search: Search, odds: Odds, choices: Ints, start: Floats, race: bool
) -> newton.Solution:
    def evaluate(rows: Ints, points: Floats) -> tuple[Floats, Floats]:
        scores = problem.score(choices[rows], odds.designed(points))
        return scores.loss, scores.excess

    cutoff = search.loss if race else None
    return newton.minimize(evaluate, odds.of(start), odds.lower, odds.upper, cutoff=cutoff, stopped=search.stopped)


def _log_odds(ratio: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        odds: Floats = np.clip(np.log(ratio) - np.log1p(-ratio), -_LONGEST_ODDS, _LONGEST_ODDS)
    return odds
