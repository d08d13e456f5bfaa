"""Warm calls of `verify` on the full MDP of `bench` with longer lead times.

The longest runs once, and needs 14 GB to be free.
"""

import contenders
from inputs import instance_file, with_lead_time
from measuring import Bench, heading, row

TITLE = "Longer lead times"


def run(bench: Bench) -> None:
    heading("Lead time", "States", "Seconds", "ns a state", "Peak MB", "Sweeps")
    for periods, highest in ((4, 17), (5, 21), (6, 25), (7, 29)):
        file = instance_file(bench.folder, f"lead-time-{periods}", with_lead_time(periods, highest))
        found = bench.measure(contenders.verify, file, "bench", runs=1 if periods == 7 else None)
        pace = 1e9 * found["seconds"] / found["states"]
        row(periods, found["states"], found["seconds"], pace, found["megabytes"], found["sweeps"])
