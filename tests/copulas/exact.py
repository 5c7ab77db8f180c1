"""The families as the textbooks print them, in arbitrary precision."""

from math import comb

import mpmath as mp


def digits(name, theta):
    """Frank's formulas cancel to exp(-theta)."""
    return mp.workdps(130 + int(theta / 2 if name == "frank" else 0))


def generator(name, theta, u):
    theta, u = mp.mpf(float(theta)), mp.mpf(u)
    if u == 0:
        return mp.inf
    if name == "gumbel" or theta == 0:
        return (-mp.log(u)) ** (theta or 1)
    if name == "clayton":
        return (u**-theta - 1) / theta
    return -mp.log(mp.expm1(-theta * u) / mp.expm1(-theta))


def inverse(name, theta, s):
    theta = mp.mpf(float(theta))
    if name == "gumbel" or theta == 0:
        return mp.exp(-(s ** (1 / (theta or mp.mpf(1)))))
    if name == "clayton":
        return (1 + theta * s) ** (-1 / theta)
    return -mp.log1p(mp.expm1(-theta) * mp.exp(-s)) / theta


def all_fail(name, theta, q, count):
    """P(`count` subsystems all fail), each with probability q."""
    with digits(name, theta), mp.extradps(int(-count * mp.log10(q))):
        phi = generator(name, theta, 1 - mp.mpf(q))
        return float(mp.fsum((-1) ** j * comb(count, j) * inverse(name, theta, j * phi) for j in range(count + 1)))
