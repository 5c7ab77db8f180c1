"""Failure records after reading and checking, as arrays over systems and subsystems."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from rrap_pipeline.study.arrays import Bools, Floats, Ints, Texts
from rrap_pipeline.study.errors import Caution
from rrap_pipeline.study.model import Records


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """A fleet's failure history. Two-dimensional arrays are (systems, subsystems).

    `time` is NaN where a subsystem has no record. In first-failure and system-failure records a row holds one time
    throughout, and `failed` marks at most the one subsystem named. `count` is how many systems a row stands for.
    `values` holds the numeric columns the study uses (parameters, covariates, unit counts under the component's
    name), and `labels` the text of its `by` columns. `systems` are unique identifiers that stay the same as a source
    grows, made up where the source has none.
    """

    records: Records
    systems: Texts
    subsystems: tuple[str, ...]
    time: Floats
    failed: Bools
    count: Ints
    values: Mapping[str, Floats] = field(default_factory=dict)
    labels: Mapping[str, Texts] = field(default_factory=dict)
    warnings: tuple[Caution, ...] = ()

    def take(self, rows: Ints | Bools) -> History:
        return replace(
            self,
            systems=self.systems[rows],
            time=self.time[rows],
            failed=self.failed[rows],
            count=self.count[rows],
            values={name: column[rows] for name, column in self.values.items()},
            labels={name: column[rows] for name, column in self.labels.items()},
        )
