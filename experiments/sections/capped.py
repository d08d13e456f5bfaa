"""An instance with an order cost and an order cap, whose MDPs mix slowly, against `verify bench`."""

from inputs import MODELS
from measuring import Bench, heading, row

TITLE = "An order cost and a cap"


def run(bench: Bench) -> None:
    heading("Whole command", "Seconds", "Ratio")
    plain, capped = bench.command("verify", "bench"), bench.command("verify", MODELS / "cost-and-cap.toml", code=1)
    row("`mdpcheck verify bench`", plain, 1)
    row("`mdpcheck verify experiments/models/cost-and-cap.toml`", capped, f"{capped / plain:.2g}")
