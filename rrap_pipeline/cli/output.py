"""Standard output holds the answer; progress, warnings and errors go to standard error. Users' text stays text."""

from __future__ import annotations

import json
import logging
import os
import re
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

WIDTH = 80

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_NUMERIC = re.compile(r"[-+]?\d[\d,./e+-]*%?|1 - [\d.e-]+|-?")


def plain(text: str) -> str:
    """Text without the control characters that would steer a terminal."""
    return _CONTROL.sub("\ufffd", text)


def _wrapped(text: str, indent: str = "") -> str:
    return "\n".join(
        textwrap.fill(line, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
        for line in plain(text).split("\n")
    )


def say(text: str = "") -> None:
    """A paragraph of the answer."""
    print(_wrapped(text), flush=True)


def say_whole(text: str) -> None:
    """A line that holds a path or a command, unbroken so that it can be copied."""
    print(plain(text), flush=True)


def notify(text: str) -> None:
    """A message on standard error. Only a terminal gets it wrapped, so that logs stay searchable."""
    print(_wrapped(text, "  ") if sys.stderr.isatty() else plain(text), file=sys.stderr, flush=True)


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table within 80 columns, without a header line if all headers are empty. Long cells fold; none is cut."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[plain(str(cell)) for cell in row] for row in rows]
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, show_header=any(headers))
    for index, header in enumerate(headers):
        numeric = index > 0 and any(headers) and all(_NUMERIC.fullmatch(row[index]) for row in cells)
        grid.add_column(Text(plain(header)), justify="right" if numeric else "left", overflow="fold")
    for row in cells:
        grid.add_row(*map(Text, row))
    Console(width=WIDTH).print(grid)


def emit(document: Mapping[str, Any], show: Callable[[], None], *, as_json: bool) -> None:
    """A command's answer, as JSON or by `show`, and then the document's warnings."""
    if as_json:
        print(json.dumps(document, indent=2, allow_nan=False), flush=True)
    else:
        show()
    for warning in document.get("warnings", ()):
        notify(f"Warning: {warning}")


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.started = time.time()

    def emit(self, record: logging.LogRecord) -> None:
        notify(f"[{record.created - self.started:5.1f} s] {record.getMessage()}")


def show_progress(*, always: bool = False) -> None:
    """Print the package's log on a terminal, or wherever RRAP_PROGRESS is 1. Logged warnings are always printed."""
    logger = logging.getLogger("rrap_pipeline")
    wanted = always or {"1": True, "0": False}.get(os.environ.get("RRAP_PROGRESS", ""), sys.stderr.isatty())
    logger.setLevel(logging.INFO if wanted else logging.WARNING)
    logger.propagate = False
    if not any(isinstance(handler, _Progress) for handler in logger.handlers):
        logger.addHandler(_Progress())
