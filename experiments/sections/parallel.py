"""Two solves at once, in two processes that each believe the machine to be theirs."""

import time
from statistics import median

import contenders
from measuring import Bench, finish, heading, row, start

TITLE = "Two solves side by side"
MODELS = {"Criss-cross network": ("criss_cross", [37]), "Lost sales, lead time 5": ("lost_sales", [5, 37])}
_SETTING_UP = 6  # seconds, after which both begin


def run(bench: Bench) -> None:
    heading("Model", "Alone, s", "Side by side, s", "Ratio")
    for name, model in MODELS.items():
        alone, slower = bench.measure(contenders.shape, *model)["seconds"], []
        for _ in range(bench.runs):
            begin = time.time() + _SETTING_UP
            both = [start(contenders.shape, *model, begin) for _ in range(2)]
            slower.append(max(finish(process)["seconds"] for process in both))
        row(name, alone, median(slower), f"{median(slower) / alone:.2g}")
