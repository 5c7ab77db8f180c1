"""Tables as CSV files that a spreadsheet opens safely."""

from __future__ import annotations

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rrap_pipeline.study.text import safe_cell


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(safe_cell, columns))
        for row in rows:
            writer.writerow(safe_cell(cell) if isinstance(cell, str) else cell for cell in map(row.get, columns))
