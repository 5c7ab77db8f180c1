import openpyxl
import pytest

from rrap_pipeline import InputError, read_history


@pytest.mark.parametrize("error", ["#REF!", "#N/A"])
@pytest.mark.parametrize("last", [False, True])
def test_a_formula_error_is_not_taken_for_a_survivor(tmp_path, error, last):
    workbook = openpyxl.Workbook()
    rows = [[10, "A"], [20, error], [30, "B"], [40, None]]
    for row in [["time", "failed_subsystem"], *(rows[:2] if last else rows)]:
        workbook.active.append(row)
    workbook.save(tmp_path / "returns.xlsx")
    with pytest.raises(InputError, match=f"row 3, column 'failed_subsystem'.*{error}"):
        read_history(tmp_path / "returns.xlsx")
