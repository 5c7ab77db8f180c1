"""How often the 95% interval for tau holds the truth, and how often the checks warn about a right model."""

import sys
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.common import DATA, print_table
from benchmarks.fitting import STUDY, weibull_fleet
from rrap_pipeline.copulas.families import FAMILIES
from rrap_pipeline.history.simulate import simulate_history
from rrap_pipeline.learning.fitting import fit_history
from rrap_pipeline.study.load import load_study, with_values

RANKS = with_values(STUDY, {"margins.law": "ranks"})
BRIDGE = with_values(load_study(DATA / "first-failure-bridge.toml"), {"dependence.parameters": []})


def own_lives(family, tau, rng):
    return weibull_fleet(family, tau, int(rng.integers(100, 600)), int(rng.integers(2, 6)), rng)


def fitted_margins(family, tau, rng):
    return STUDY, own_lives(family, tau, rng)


def ranks(family, tau, rng):
    return RANKS, own_lives(family, tau, rng)


def first_failures(family, tau, rng):
    history = weibull_fleet(family, tau, 1000, 3, rng)
    first = history.time.min(axis=1, keepdims=True) * np.ones(3)
    return STUDY, replace(history, records="first_failure", time=first, failed=history.failed & (history.time == first))


def system_failures(family, tau, rng):
    stated = with_values(BRIDGE, {"dependence.family": family, "dependence.tau": tau})
    return BRIDGE, simulate_history(stated, systems=500, seed=int(rng.integers(2**31)), records="system_failure")


OTHER_SETTINGS = {
    "Subsystem lives, ranks": ranks,
    "First failures, Weibull margins fitted": first_failures,
    "System failures, known lives": system_failures,
}


def measure(draw, families, fleets):
    """The shares of fleets whose interval, and whose plausible range, hold the truth, and with a false warning."""
    outcomes = []
    for family, fleet in product(families, range(fleets)):
        rng = np.random.default_rng([fleet, list(FAMILIES).index(family)])
        tau = float(rng.uniform(0.05, 0.7))
        fit = fit_history(*draw(family, tau, rng))
        group = fit.groups[0]
        holds = [low <= tau <= high for low, high in (group.families[family].tau_interval, group.tau_range)]
        outcomes.append([*holds, not all(check.passed for check in fit.checks)])
    row = [len(outcomes), *(f"{share:.1%}" for share in np.mean(outcomes, axis=0))]
    print(draw.__name__, *families, *row, file=sys.stderr)
    return row


if __name__ == "__main__":
    rows = [
        ["Subsystem lives, Weibull margins fitted", name, *measure(fitted_margins, [name], 200)] for name in FAMILIES
    ]
    rows += [[name, "all three", *measure(draw, FAMILIES, 40)] for name, draw in OTHER_SETTINGS.items()]
    headers = ["Records (simulated, tau from 0.05 to 0.7)", "Truth", "Fleets", "Its interval holds tau"]
    print_table([*headers, "The range over all families holds tau", "A check fails"], rows)
