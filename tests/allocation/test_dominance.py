import numpy as np
import pytest

from rrap_pipeline.allocation.dominance import undominated


@pytest.mark.parametrize("columns", [1, 2, 3, 5])
@pytest.mark.parametrize("rows", [0, 1, 40, 1500])
def test_it_keeps_what_comparing_every_pair_keeps(rows, columns):
    rng = np.random.default_rng(rows + columns)
    # Whole numbers near a plane give many ties and a long front.
    table = rng.integers(0, 15, (rows, columns)).astype(float)
    table[:, 0] = rng.integers(0, 3, rows) - table[:, 1:].sum(axis=1)
    covers = (table[:, None] <= table).all(axis=2)
    beaten = (covers & (~covers.T | np.triu(np.ones_like(covers), 1))).any(axis=0)
    assert sorted(undominated(table)) == list(np.flatnonzero(~beaten))
