"""Whole commands on a user's model: beside DynaPlex's exact solver, and a family against one solve."""

import contenders
from inputs import MODELS
from measuring import Bench, agree, heading, row

TITLE = "A model of your own, beside DynaPlex"
LOST_SALES = MODELS / "lost_sales.py"


def _set(**parameters: int) -> list[str]:
    return [word for name, value in parameters.items() for word in ("--set", f"{name}={value}")]


def run(bench: Bench) -> None:
    heading("Lead time", "States", "DynaPlex, s", "mdpcheck, s", "Times faster", "Peak MB")
    for lead_time, highest in ((2, 19), (5, 37), (6, 43)):
        arguments = ["solve", LOST_SALES, *_set(lead_time=lead_time, largest_order=8, highest_position=highest)]
        theirs = bench.measure(contenders.dynaplex, lead_time, runs=1)
        ours, seconds = bench.measure(contenders.command, arguments, runs=1), bench.command(*arguments)
        agree(f"DynaPlex at lead time {lead_time}", theirs["gain"], ours["gain"])
        row(lead_time, ours["states"], theirs["seconds"], seconds, theirs["seconds"] / seconds, ours["megabytes"])

    print()
    heading("Whole command, with automatic bounds", "Seconds", "Ratio to `solve`")
    for name, model, code in (
        ("the slow server", ["slow-server"], 0),
        ("lost sales, lead time 4", [LOST_SALES, *_set(lead_time=4)], 1),
    ):
        solving, verifying = bench.command("solve", *model), bench.command("verify", *model, code=code)
        row(f"`solve` {name}", solving, 1)
        row("`verify`: also tune the family, and judge it", verifying, verifying / solving)
