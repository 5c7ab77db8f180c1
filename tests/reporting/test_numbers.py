import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrap_pipeline.reporting.export import write_csv
from rrap_pipeline.reporting.numbers import amount, complement, probability


def distances(text):
    """How far a printed probability is from 0 and from 1."""
    if text.startswith("1 - "):
        return 1 - float(text[4:]), float(text[4:])
    return float(text), 1 - float(text)


@given(st.floats(-300, -1e-15).map(lambda exponent: 10**exponent))
def test_a_probability_keeps_its_distance_from_0_and_1(q):
    assert distances(probability(q))[0] == pytest.approx(q, rel=6e-3, abs=0)
    assert distances(probability(q))[1] == pytest.approx(1 - q, rel=6e-2, abs=0)
    assert distances(complement(q))[1] == pytest.approx(q, rel=6e-3, abs=0)
    assert distances(complement(q))[0] == pytest.approx(1 - q, rel=6e-3, abs=0)


def test_everyday_numbers_read_plainly():
    assert [amount(value) for value in (0, 40.0, 39.5, 174.99999999999997, 1234567.8, 2e-7)] == [
        "0",
        "40",
        "39.5",
        "175",
        "1,234,568",
        "2e-07",
    ]
    assert (complement(7.68e-5), complement(3.7e-18)) == ("0.9999232", "1 - 3.70e-18")


def test_a_spreadsheet_gets_text_as_text_and_numbers_as_numbers(tmp_path):
    write_csv(tmp_path / "table.csv", [{"=1+1": "@SUM(A1)", "b": -2.5}, {"b": "a,\nb"}])
    with (tmp_path / "table.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["'=1+1", "b"], ["'@SUM(A1)", "-2.5"], ["", "a,\nb"]]
