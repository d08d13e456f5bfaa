"""Evaluating one policy, with its guaranteed interval and its long-run shares, against solving the model."""

import contenders
from measuring import Bench, heading, row

from sections.growth import SIZES

TITLE = "One policy against the solve"


def run(bench: Bench) -> None:
    heading("Model", "States", "Solve, s", "Evaluate, s", "Ratio")
    for name, (shape, size, _) in SIZES.items():
        figures = bench.measure(contenders.shape, shape, size)
        times = (figures["seconds"], figures["evaluating"], f"{figures['evaluating'] / figures['seconds']:.2g}")
        row(name.replace("times 5 and 6", "time 5"), figures["states"], *times)
