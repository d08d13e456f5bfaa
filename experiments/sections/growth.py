"""Time and memory of the general solver when a model has about ten times the states."""

import contenders
from measuring import Bench, heading, row

TITLE = "Ten times the size"
SIZES = {
    "One queue at load 0.95": ("queue", [100_000], [1_000_000]),
    "Two queues in tandem": ("tandem", [224], [707]),
    "Criss-cross network": ("criss_cross", [37], [80]),
    "Lost sales, lead times 5 and 6": ("lost_sales", [5, 37], [6, 43]),
    "Acyclic": ("acyclic", [100_000], [1_000_000]),
    "Walk on a 3-D torus": ("torus", [32], [69]),
}


def run(bench: Bench) -> None:
    heading("Model", "States", "Seconds", "Peak MB", "States", "Seconds", "Peak MB", "Time grew")
    for name, (shape, *sizes) in SIZES.items():
        small, large = (bench.measure(contenders.shape, shape, size) for size in sizes)
        cells = [figures[key] for figures in (small, large) for key in ("states", "seconds", "megabytes")]
        row(name, *cells, f"{large['seconds'] / small['seconds']:.0f}×")
