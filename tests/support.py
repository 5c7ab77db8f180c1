"""Paths and small helpers that tests share."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from rrap_pipeline.study.load import study_from_document

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "data"
SHARED = ROOT.parent / "shared"
RRAP = str(Path(sys.executable).with_name("rrap"))
EXPECTED = json.loads((ROOT / "tests" / "expected" / "cases.json").read_text())

needs_shared = pytest.mark.skipif(
    not (SHARED / "field" / "expected.json").is_file(), reason="needs the reference data beside the checkout"
)
# What an earlier test left open is reported whenever the garbage collector comes to it.
no_warnings = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def study_of(text, folder=DATA):
    """A study from TOML text, as if it were saved in `folder`."""
    return study_from_document(tomllib.loads(text), Path(folder) / "study.toml")


def rrap(*arguments, **options):
    """Run the installed command."""
    return subprocess.run([RRAP, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def answer(*arguments, **options):
    """The JSON of a command that must succeed."""
    done = rrap(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
