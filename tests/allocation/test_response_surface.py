from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrap_pipeline.allocation.response_surface import central_composite, fit_surface

# The activities paper's tuning runs (population, crossover, mutation, reliability), which it analysed with Minitab.
RUNS = np.array([
    (50, 0.5, 0.1, 0.9872), (100, 0.5, 0.1, 0.9920), (50, 0.7, 0.1, 0.9942), (100, 0.7, 0.1, 0.9947),
    (50, 0.5, 0.3, 0.9946), (100, 0.5, 0.3, 0.9948), (50, 0.7, 0.3, 0.9913), (100, 0.7, 0.3, 0.9948),
    (50, 0.6, 0.2, 0.9942), (100, 0.6, 0.2, 0.9949), (75, 0.5, 0.2, 0.9939), (75, 0.7, 0.2, 0.9924),
    (75, 0.6, 0.1, 0.9942), (75, 0.6, 0.3, 0.9941),
    (75, 0.6, 0.2, 0.9933), (75, 0.6, 0.2, 0.9940), (75, 0.6, 0.2, 0.9936), (75, 0.6, 0.2, 0.9895),
])  # fmt: skip
CODED = ((RUNS[:, :3] - [75, 0.6, 0.2]) / [25, 0.1, 0.1]).round(9)


def test_three_factors_give_the_published_design():
    assert sorted(map(tuple, central_composite(3))) == sorted(map(tuple, CODED))


def test_the_published_analysis_of_variance_is_reproduced():
    surface = fit_surface(["npop", "pc", "pm"], CODED, RUNS[:, 3])
    anova = {source.name: source for source in surface.anova}
    assert surface.r_squared == pytest.approx(0.5624, abs=5e-5)
    assert [source.degrees_of_freedom for source in surface.anova] == [9, 3, 3, 3, 8, 5, 3, 17]
    assert (anova["regression"].f, anova["regression"].p) == pytest.approx((1.14, 0.431), abs=5e-3)
    assert (anova["lack of fit"].f, anova["interaction"].f) == pytest.approx((0.86, 1.81), abs=5e-3)
    term = next(term for term in surface.terms if term.name == "pc x pm")
    assert (term.coefficient, term.standard_error, term.p) == pytest.approx((-0.001625, 0.00070513, 0.050), rel=5e-3)


@given(st.integers(1, 6), st.integers(0, 10_000))
def test_a_quadratic_is_recovered_and_its_lowest_point_found(factors, seed):
    rng = np.random.default_rng(seed)
    slope, curvature = rng.normal(size=factors), rng.normal(size=(factors, factors))

    def truth(x):
        return 3 + x @ slope + np.einsum("ni,ij,nj->n", x, curvature, x)

    coded = central_composite(factors)
    surface = fit_surface("abcdef"[:factors], coded, truth(coded))
    grid = np.array(list(product(np.linspace(-1, 1, 5), repeat=factors)))
    assert np.allclose(surface.predict(grid), truth(grid))
    lowest = surface.lowest(factors)
    assert np.abs(lowest).max() <= 1
    assert truth(lowest[None])[0] <= truth(grid).min() + 1e-9


def test_a_response_that_never_varies_claims_no_effect():
    coded = central_composite(2)
    surface = fit_surface("ab", coded, np.full(len(coded), -3.957))
    assert surface.r_squared is None
    assert {row.p for row in (*surface.terms, *surface.anova)} == {None}
