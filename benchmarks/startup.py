"""How long the quick commands take as whole processes, beside an interpreter that only imports NumPy."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.common import DATA, best_time, print_table

RRAP = Path(sys.executable).with_name("rrap")
COMMANDS = {
    '`python -c "import numpy"`': [sys.executable, "-c", "import numpy"],
    "`rrap --help`": [RRAP, "--help"],
    **{
        f"`rrap allocate data/{name}.toml`": [RRAP, "allocate", DATA / f"{name}.toml"]
        for name in ("classic-bridge", "fyffe", "stated-copula-bridge")
    },
}

if __name__ == "__main__":
    runs = {name: partial(subprocess.run, line, check=True, capture_output=True) for name, line in COMMANDS.items()}
    print_table(["Command", "Seconds"], [[name, f"{best_time(run):.2f}"] for name, run in runs.items()])
