"""SurPyval's joint fit of two Weibull margins and a copula to the arrays in an .npz file."""

import json
import sys
import time

import numpy as np
import surpyval
from surpyval import multivariate

data, family = np.load(sys.argv[1]), getattr(multivariate, sys.argv[2].title())
# Its copulas join distribution functions, so ours are their half turns. Frank's is its own.
rotation = 0 if sys.argv[2] == "frank" else 180
seconds = []
for _ in range(2):
    started = time.perf_counter()
    model = family.fit(
        list(data["time"].T),
        c=list((~data["failed"]).astype(int).T),
        margins=[surpyval.Weibull, surpyval.Weibull],
        how="MLE",
        rotation=rotation,
    )
    seconds.append(time.perf_counter() - started)
estimates = [float(model.params[0]), *(float(value) for margin in model.margins for value in margin.params)]
print(json.dumps({"seconds": min(seconds), "estimates": estimates, "loglik": -float(model.neg_ll())}))
