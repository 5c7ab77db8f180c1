"""SurPyval's joint fits of two Weibull margins and each copula to the arrays in an .npz file."""

import json
import sys
import time

import numpy as np
import surpyval
from surpyval import multivariate


def fit(family, time_observed, failed):
    started = time.process_time()
    model = getattr(multivariate, family.title()).fit(
        list(time_observed.T),
        c=list((~failed).astype(int).T),
        margins=[surpyval.Weibull, surpyval.Weibull],
        how="MLE",
        # Its copulas join distribution functions, so ours are their half turns. Frank's is its own.
        rotation=0 if family == "frank" else 180,
    )
    seconds = time.process_time() - started
    estimates = [float(model.params[0]), *(float(value) for margin in model.margins for value in margin.params)]
    return {"seconds": seconds, "estimates": estimates, "loglik": -float(model.neg_ll())}


data = np.load(sys.argv[1])
# A small fit first, so that none of the timed ones pays for imports.
fit("frank", data["time"][:200], data["failed"][:200])
print(json.dumps({family: fit(family, data["time"], data["failed"]) for family in sys.argv[2:]}))
