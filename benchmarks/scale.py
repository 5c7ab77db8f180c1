"""Time and memory of whole commands: the first `rrap run`, and `rrap train` on 100,000 and 1,000,000 rows.

The fleets are simulated. Memory is the greatest sum, over the command and all its descendants, of resident memory.
"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.common import DATA, print_table
from rrap_pipeline.history.simulate import simulate_history, write_history
from rrap_pipeline.study.load import load_study

STUDY = DATA / "dependent-bridge.toml"
ROWS = (100_000, 1_000_000)


def measure(*arguments):
    """Wall seconds, processor seconds and peak gigabytes of a command in a new workspace."""
    with TemporaryDirectory() as workspace:
        command = [Path(sys.executable).with_name("rrap"), *arguments, "--workspace", workspace]
        started, before, peak = time.perf_counter(), os.times(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(0.05)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        after = os.times()
        used = after.children_user + after.children_system - before.children_user - before.children_system
        return time.perf_counter() - started, used, peak / 1e9


def truth(features):
    heat, radiation = features.T
    return np.where(radiation < 35, "frank", "gumbel"), np.clip(0.015 * heat, 0.05, 0.6)


def main():
    study = load_study(STUDY)
    measured = {"first `rrap run`, 10,000 rows": measure("run", STUDY)}
    with TemporaryDirectory() as folder:
        for rows in ROWS:
            path = Path(folder) / f"{rows}.csv"
            systems = rows // len(study.subsystems)
            write_history(simulate_history(study, systems=systems, seed=1, truth=truth, observed=(3000, 9000)), path)
            measured[f"`rrap train`, {rows:,} rows"] = measure("train", STUDY, "--history", path)
    print_table(
        ["Command", "Seconds", "Processor seconds", "Peak memory, GB"],
        [[name, f"{wall:.1f}", f"{used:.1f}", f"{peak:.2f}"] for name, (wall, used, peak) in measured.items()],
    )
    *_, small, large = measured.values()
    print(f"Ten times the rows took {large[0] / small[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
