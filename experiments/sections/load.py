"""The sweeps that `verify` takes as the load of the line rises."""

from measuring import Bench, heading, row

import mdpcheck

TITLE = "Higher loads"


def run(bench: Bench) -> None:
    heading("Load", "Sweeps, discrete", "Queue bound", "Sweeps, continuous", "Queue bound")
    for load in (0.8, 0.9, 0.95, 0.98):
        discrete = mdpcheck.load("case2").replace(lead_time=3, demand={"binomial": [5, f"{load * 3.15 / 5:.6f}"]})
        results = [mdpcheck.verify(each) for each in (discrete, mdpcheck.load("table2").replace(arrival_rate=load))]
        row(load, *(cell for result in results for cell in (result.legs[0].sweeps, result.bounds.queue)))
