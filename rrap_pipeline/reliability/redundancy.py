"""The life of several units together: all running at once, or with spares waiting cold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rrap_pipeline.copulas.numerics import log_complement, log_sum
from rrap_pipeline.reliability.convolution import Units, total_life
from rrap_pipeline.reliability.distributions import Distribution, Logs
from rrap_pipeline.study.arrays import Floats
from rrap_pipeline.study.model import Subsystem


class UnsupportedMixError(Exception):
    """Several units must run and the cold spares differ, so which place gets which spare depends on chance."""


def switch_shares(subsystem: Subsystem, spares: int) -> Floats:
    """The chance that the switch lets 0, 1, ... `spares` of the spares start."""
    if subsystem.switch_model == "per_demand":
        shares = subsystem.switch ** np.arange(spares + 1.0)
        shares[:-1] *= 1 - subsystem.switch
        return np.asarray(shares)
    shares = np.zeros(spares + 1)
    shares[0] = 1 - subsystem.switch
    shares[-1] += subsystem.switch
    return shares


@dataclass(frozen=True)
class Active(Distribution):
    """Works while `required` of the units do."""

    units: Units
    required: int

    def logs(self, log_t: Floats) -> Logs:
        laws, counts = zip(*self.units, strict=True)
        each = [law.logs(log_t) for law in laws]
        if self.required == 1:
            return _last_to_fail(each, np.array(counts)[:, None])
        spares = sum(counts) - self.required
        if spares < self.required:
            places = [[logs] for logs, count in zip(each, counts, strict=True) for _ in range(count)]
            return _failure_times(places, spares + 1)[-1]
        # With time running backwards, survivors are counted as failures are, and here they are the fewer.
        places = [[_mirrored(logs)] for logs, count in zip(each, counts, strict=True) for _ in range(count)]
        return _mirrored(_failure_times(places, self.required)[-1])


@dataclass(frozen=True)
class Standby(Distribution):
    """The first `required` units run, and each that fails is replaced by the next. `shares` is from `switch_shares`."""

    units: Units
    required: int
    shares: tuple[float, ...]

    def logs(self, log_t: Floats) -> Logs:
        usable = np.flatnonzero(self.shares)
        if self.required == 1:
            ends = [total_life(_first(self.units, 1 + spares)).logs(log_t) for spares in usable.tolist()]
        else:
            times = _failure_times(self._places(log_t), len(self.shares))
            ends = [times[spares] for spares in usable]
        log_shares = np.log(np.array(self.shares)[usable])[:, None, None]
        return _consistent(Logs(*log_sum(log_shares + np.array(ends))))

    def _places(self, log_t: Floats) -> list[list[Logs]]:
        """Until the spares run out, each running place renews itself regardless of the others."""
        spares = len(self.shares) - 1
        spare, alike = self.units[-1]
        if alike < spares:
            raise UnsupportedMixError
        places = []
        for law, count in _first(self.units, self.required):
            sums = [((law, 1 + k),) if law == spare or not k else ((law, 1), (spare, k)) for k in range(spares + 1)]
            places += [[total_life(units).logs(log_t) for units in sums]] * count
        return places


def _first(units: Units, count: int) -> Units:
    taken = []
    for law, held in units:
        if count > 0:
            taken.append((law, min(held, count)))
        count -= held
    return tuple(taken)


def _mirrored(logs: Logs) -> Logs:
    return Logs(logs.survival, logs.failure, logs.density)


def _consistent(logs: Logs) -> Logs:
    """The larger tail recomputed from the smaller, so that its log is exact next to 0."""
    early = logs.failure < logs.survival
    smaller = np.minimum(logs.failure, logs.survival)
    larger = log_complement(smaller)
    return Logs(np.where(early, smaller, larger), np.where(early, larger, smaller), logs.density)


def _last_to_fail(each: Sequence[Logs], counts: Floats) -> Logs:
    failures, survivals, densities = np.array(each).swapaxes(0, 1)
    failure = (counts * failures).sum(axis=0)
    any_survivor = log_sum(np.log(counts) + survivals)
    survival = np.where(any_survivor < -36, any_survivor, log_complement(failure))
    return _consistent(Logs(failure, survival, failure + log_sum(np.log(counts) + densities - failures)))


def _failure_times(places: Sequence[Sequence[Logs]], most: int) -> list[Logs]:
    """The times of the first `most` failures among independent places, given those of each place's own failures.

    Row k of each array below is a log: of P(exactly k failures so far), of P(more than k), and of the density of
    the failure that makes it k + 1. Only positive terms are added.
    """
    nothing = np.full((most, len(places[0][0].failure)), -np.inf)
    exactly, more, density = nothing.copy(), nothing, nothing
    exactly[0] = 0.0
    for place in places:
        own_more, own_at_most, own_density = np.array(place).swapaxes(0, 1)
        own_exactly = np.vstack([own_at_most[:1], _between(own_more, own_at_most), own_more[-1:]])
        more = np.logaddexp(more, _spread(exactly, own_more))
        density = np.logaddexp(_spread(density, own_exactly), _spread(exactly, own_density))
        exactly = _spread(exactly, own_exactly)
    at_most = np.logaddexp.accumulate(exactly)
    return [_consistent(Logs(*logs)) for logs in zip(more, at_most, density, strict=True)]


def _between(more: Floats, at_most: Floats) -> Floats:
    """log P(exactly k) for k from 1, as a difference in whichever tail is the smaller."""
    early = more[:-1] < at_most[1:]
    larger, smaller = np.where(early, more[:-1], at_most[1:]), np.where(early, more[1:], at_most[:-1])
    return larger + log_complement(np.minimum(smaller - larger, 0.0))


def _spread(counts: Floats, own: Floats) -> Floats:
    """The convolution over the number of failures, in logs, cut to the length of `counts`."""
    result = counts + own[0]
    for k in range(1, min(len(own), len(counts))):
        result[k:] = np.logaddexp(result[k:], counts[:-k] + own[k])
    return np.asarray(result)
