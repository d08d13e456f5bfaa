"""Tuning a family of policies and judging its best member, against one solve. The bounds are automatic."""

from inputs import MODELS
from measuring import Bench, heading, row

TITLE = "A family against one solve"


def run(bench: Bench) -> None:
    heading("Model", "`solve`, s", "`verify`, s", "Ratio")
    for name, model, code in (
        ("The slow server, 20 members", ["slow-server"], 0),
        ("Lost sales with lead time 4, 40 members", [MODELS / "lost_sales.py", "--set=lead_time=4"], 1),
    ):
        solving, verifying = bench.command("solve", *model), bench.command("verify", *model, code=code)
        row(name, solving, verifying, verifying / solving)
