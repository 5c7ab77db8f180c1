import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrap_pipeline.study.formula import parse_formula


@given(st.floats(0.5, 0.999), st.integers(1, 10))
def test_tillmans_cost_matches_plain_arithmetic(r, n):
    formula = parse_formula("2.33e-5 * (-t / log(r))**1.5 * (n + exp(n / 4)) - -sqrt(n) + n**-n")
    expected = 2.33e-5 * (-1000 / math.log(r)) ** 1.5 * (n + math.exp(n / 4)) + math.sqrt(n) + n**-n
    assert formula({"r": r, "n": np.array([n]), "t": 1000}) == pytest.approx([expected], rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "n.__class__",
        "open",
        "[n][0]",
        "(lambda: 1)()",
        "log(n, 2)",
        "n if n else 1",
        "'a' * 9",
        "n ^ 2",
        "n # + 1",
        "True",
        "",
        "9**9**9",
        "1 / 0",
        "9" * 400,
        "-" * 1500 + "n",
        "(" * 900 + "n" + ")" * 900,
        "n + " * 1000 + "n",
    ],
    ids=lambda text: text[:20],
)
def test_anything_outside_the_whitelist_is_refused(text):
    with pytest.raises(ValueError, match=r"formula|not allowed"):
        parse_formula(text)


def test_a_tower_of_powers_overflows_instead_of_hanging():
    assert parse_formula("n**9**9**9")({"n": 9}) == math.inf
