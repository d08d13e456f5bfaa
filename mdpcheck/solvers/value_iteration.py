"""Relative value iteration: the one loop that serves every model.

For any vector h, the optimal gain of every state lies between min(Th − h) and max(Th − h), where T is the
Bellman operator (Odoni's bounds). The loop stops on that interval and returns it, widened for rounding.
Because the bounds hold for any h, a model may move the iterate by any means: a poor move costs time and
never gives a wrong answer.
"""

import math
from typing import Protocol

import numpy as np

from mdpcheck.mdp.solution import Solution
from mdpcheck.mdp.types import ACCURACY, EPSILON, MAX_SWEEPS, Floats, Gain
from mdpcheck.progress import Progress, silent

_TARGET = 1e-12  # relative; far below the tolerance on regret, so that ties are seen as ties
_WINDOW = 10


class Model(Protocol):
    """What the loop needs of an MDP."""

    n_states: int
    scale: float
    """A typical cost. Tolerances are relative to this or to the gain, whichever is larger."""
    patience: int
    """The iteration has stalled when it looks set to take more sweeps than this."""

    @property
    def terms(self) -> int:
        """The most terms in one expectation, which bounds the rounding."""

    def sweep(self, values: Floats, out: Floats) -> tuple[float, float, float]:
        """Write Th to `out`. Return min(Th − h), max(Th − h) and the largest magnitude in h or Th."""

    def improve(self, values: Floats, out: Floats) -> None:
        """Move `out`, which is Th, cheaply towards the solution, and subtract its drift."""

    def restart(self, values: Floats) -> Floats | None:
        """A far better iterate by dearer means, or None to give up on a stalled iteration."""


def iterate(
    model: Model,
    max_sweeps: int = MAX_SWEEPS,
    progress: Progress = silent,
    start: Floats | None = None,
    judge_early: bool = False,
) -> Solution:
    """Sweep from `start`, or from h = 0, until the interval closes, the sweeps run out, or the model gives up.

    If `judge_early`, the pace is judged from the first few sweeps, which suits a model that does much in `improve`.
    """
    window, grace = (2, 4) if judge_early else (_WINDOW, 2 * _WINDOW + model.patience // 10)
    usable = start is not None and np.isfinite(start).all()
    values = np.array(start, dtype=float) if usable else np.zeros(model.n_states)
    out = np.empty(model.n_states)
    spans: list[float] = []
    history: list[Gain] = []
    restarted = False
    damped = False
    while True:
        low, high, magnitude = model.sweep(values, out)
        rounding = (model.terms + 8) * EPSILON * magnitude
        gain = Gain.within(low - rounding, high + rounding)
        history.append(gain)
        sweeps = len(history)
        size = max(model.scale, low, -high)
        target = max(_TARGET * size, rounding)
        progress(f"{model.n_states:,} states, sweep {sweeps}, gain in [{gain.lower:.9g}, {gain.upper:.9g}]")
        closed = high - low <= target
        if closed or sweeps >= max_sweeps:
            converged = bool(closed and gain.width <= ACCURACY * size)
            gain = gain.zero_if_possible() if converged else gain
            return Solution(gain, values, sweeps, converged, tuple(history), out_of_sweeps=not closed)

        spans.append(high - low)
        if not damped and len(spans) >= grace and _stalled(spans, window, target, model.patience):
            spans.clear()
            if not restarted:
                restarted = True
                if (better := model.restart(values)) is None or not np.isfinite(better).all():
                    return Solution(gain, values, sweeps, False, tuple(history))
                values = better
                continue
            damped = True
        if damped:  # the average of h and Th converges on periodic chains too
            out += values
            out *= 0.5
            out -= out[0]
        else:
            model.improve(values, out)
        values, out = out, values


def _stalled(spans: list[float], window: int, target: float, patience: int) -> bool:
    """Whether the interval, at its recent pace, would take more than `patience` further sweeps to close."""
    pace = math.log(spans[-1 - window] / spans[-1]) / window
    return pace * patience < math.log(spans[-1] / target)
