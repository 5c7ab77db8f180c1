"""RePyability on a batch of bridges and on one network, given as JSON. Prints its answers and seconds."""

import json
import sys
import time

import numpy as np
from repyability import RBD
from repyability.network import Network
from surpyval import FixedEventProbability


def timed(function):
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        answer = function()
        seconds.append(time.perf_counter() - started)
    return {"answer": float(np.mean(answer)), "seconds": min(seconds)}


def network_failure():
    links = {name: (a, b, FixedEventProbability.from_params(case["q"])) for name, a, b in case["links"]}
    return Network(links, "in", "out").ff()


case = json.loads(sys.argv[1])
bridge = RBD([tuple(edge) for edge in ("iA", "iC", "AB", "AE", "CD", "CE", "EB", "ED", "Bo", "Do")])
q = np.random.default_rng(0).uniform(*case["range"], (case["designs"], 5))
working = dict(zip("ABCDE", np.ascontiguousarray(1 - q.T), strict=True))
print(json.dumps({"bridges": timed(lambda: 1 - bridge.system_probability(working)), "network": timed(network_failure)}))
