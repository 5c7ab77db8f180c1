"""The copula families by name."""

from __future__ import annotations

from rrap_pipeline.copulas.base import Family
from rrap_pipeline.copulas.clayton import Clayton
from rrap_pipeline.copulas.frank import Frank
from rrap_pipeline.copulas.gumbel import Gumbel

__all__ = ["FAMILIES", "Family"]

FAMILIES: dict[str, Family] = {family.name: family for family in (Clayton(), Gumbel(), Frank())}
