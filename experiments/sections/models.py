"""The whole command `solve` on a user's model, beside DynaPlex's exact solver."""

import contenders
from inputs import MODELS
from measuring import Bench, agree, heading, row

TITLE = "A model of your own, beside DynaPlex"


def run(bench: Bench) -> None:
    heading("Lead time", "States", "DynaPlex, s", "mdpcheck, s", "Times faster", "Peak MB")
    for lead_time, highest in ((2, 19), (5, 37), (6, 43)):
        settings = (f"lead_time={lead_time}", "largest_order=8", f"highest_position={highest}")
        arguments = ["solve", MODELS / "lost_sales.py", *(f"--set={each}" for each in settings)]
        theirs = bench.measure(contenders.dynaplex, lead_time, runs=1)
        ours, seconds = bench.measure(contenders.command, arguments, runs=1), bench.command(*arguments)
        agree(f"DynaPlex at lead time {lead_time}", theirs["gain"], ours["gain"])
        row(lead_time, ours["states"], theirs["seconds"], seconds, theirs["seconds"] / seconds, ours["megabytes"])
