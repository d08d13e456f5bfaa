"""One measurement for benchmark.py: python contenders.py CONTENDER FILE prints its figures as JSON.

Each contender imports its own library, so that the peak memory is its own. Reading and converting a matrix
is never timed. The other tools stop at a tolerance of 1e-6, which is Storm's default; mdpcheck goes to 1e-12.
"""

import json
import re
import sys
import time
import tracemalloc
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

Figures = dict[str, float]


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def verify(file: str) -> Figures:
    import mdpcheck

    instance = mdpcheck.load(file)
    first, _ = timed(lambda: mdpcheck.verify(instance))
    seconds, result = timed(lambda: mdpcheck.verify(instance))
    assert result.verdict == "optimal", result.summary
    tracemalloc.start()
    mdpcheck.verify(instance)
    size = {"states": result.states, "sweeps": result.legs[0].sweeps, "allocated": tracemalloc.get_traced_memory()[1]}
    return {"first": first, "seconds": seconds, "gain": result.optimal.gain, **size}


def general(file: str) -> Figures:
    import mdpcheck

    mdpcheck.solve(mdpcheck.to_mdp(mdpcheck.load("case1")), "minimize")  # loads the compiled loops
    model = mdpcheck.read_mdp(file)
    seconds, optimum = timed(lambda: mdpcheck.solve(model, "minimize"))
    assert optimum.converged
    return {"seconds": seconds, "gain": optimum.gain}


def storm(file: str) -> Figures:
    import stormpy

    program = stormpy.parse_prism_program(file)
    properties = stormpy.parse_properties('R{"cost"}min=? [LRA]', program)
    build, model = timed(lambda: stormpy.build_model(program, properties))
    seconds, result = timed(lambda: stormpy.model_checking(model, properties[0]))
    return {"build": build, "seconds": seconds, "gain": result.get_value(0), "states": model.nr_states}


def mdpsolver(file: str) -> Figures:
    import mdpsolver
    import numpy as np

    stored = np.load(file)
    first, indptr, indices, data, cost = (stored[key] for key in ("first", "indptr", "indices", "data", "reward_cost"))

    def nested(values: Any) -> list[list[list[float]]]:
        return [[values[a:b].tolist() for a, b in pairwise(indptr[s : t + 1])] for s, t in pairwise(first)]

    solver = mdpsolver.model()
    rewards = [(-cost[s:t]).tolist() for s, t in pairwise(first)]
    solver.mdp(rewards=rewards, tranMatProbs=nested(data), tranMatColumns=nested(indices))
    seconds, _ = timed(lambda: solver.solve(criterion="average", tolerance=1e-6))
    values, pair = np.array(solver.getValueVector()), solver.getAction(0)  # it reports no gain, so take one step
    row = slice(indptr[pair], indptr[pair + 1])
    return {"seconds": seconds, "gain": cost[pair] - data[row] @ values[indices[row]] + values[0]}


def pymdptoolbox(file: str) -> Figures:
    from mdptoolbox.mdp import RelativeValueIteration

    import mdpcheck

    transitions, costs = mdpcheck.read_mdp(file).to_arrays()
    solver = RelativeValueIteration(transitions, -costs, epsilon=1e-6, max_iter=100_000)
    seconds, _ = timed(solver.run)
    assert solver.iter < 100_000
    return {"seconds": seconds, "gain": -solver.average_reward}


if __name__ == "__main__":
    contenders = {work.__name__: work for work in (verify, general, storm, mdpsolver, pymdptoolbox)}
    figures = contenders[sys.argv[1]](sys.argv[2])
    # getrusage would report the parent's peak where that is higher
    peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    print(json.dumps(figures | {"megabytes": peak / 1e6}))
