"""Relative value iteration: the one loop that serves every model.

For any vector h, the optimal gain of every state lies between min(Th − h) and max(Th − h), where T is the
Bellman operator (Odoni's bounds). The loop stops on that interval and returns it, widened for rounding.
Because the bounds hold for any h, a model may move the iterate by any means: a poor move costs time and
never gives a wrong answer.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mdpcheck.mdp.types import ACCURACY, EPSILON, MAX_SWEEPS, Floats, Gain
from mdpcheck.progress import Progress, silent

_TARGET = 1e-12  # relative; far below the tolerance on regret, so that ties are seen as ties
_WINDOW = 10


class Model(Protocol):
    """What the loop needs of an MDP."""

    n_states: int
    scale: float
    """A typical cost. Tolerances are relative to this or to the gain, whichever is larger."""
    terms: int
    """The most terms in one expectation, which bounds the rounding."""
    patience: int
    """The iteration has stalled when it looks set to take more sweeps than this."""

    def sweep(self, values: Floats, out: Floats) -> tuple[float, float, float]:
        """Write Th to `out`. Return min(Th − h), max(Th − h) and the largest magnitude in h or Th."""

    def improve(self, values: Floats, out: Floats) -> None:
        """Move `out`, which is Th, cheaply towards the solution, and subtract its drift."""

    def restart(self, values: Floats) -> Floats | None:
        """A far better iterate by dearer means, or None to give up on a stalled iteration."""


@dataclass(frozen=True)
class Solution:
    """The optimum of a model that minimises."""

    gain: Gain
    """From the initial state."""
    values: Floats
    sweeps: int
    converged: bool
    history: tuple[Gain, ...]
    """The interval after each sweep."""
    gains: Floats | None = None
    """By state, where it is not the same everywhere."""
    out_of_sweeps: bool = False
    """If it did not converge: whether more sweeps might have helped."""


def iterate(
    model: Model, max_sweeps: int = MAX_SWEEPS, progress: Progress = silent, start: Floats | None = None
) -> Solution:
    """Sweep from `start`, or from h = 0, until the interval closes, the sweeps run out, or the model gives up."""
    usable = start is not None and np.isfinite(start).all()
    values = np.array(start, dtype=float) if usable else np.zeros(model.n_states)
    out = np.empty(model.n_states)
    spans: list[float] = []
    history: list[Gain] = []
    restarted = damped = False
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
            return Solution(gain, values, sweeps, converged, tuple(history), out_of_sweeps=not closed)

        spans.append(high - low)
        if not damped and _stalled(spans, target, model.patience):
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


def _stalled(spans: list[float], target: float, patience: int) -> bool:
    """Whether the interval, at its recent pace, would take more than `patience` further sweeps to close."""
    if len(spans) < 2 * _WINDOW + patience // 10:
        return False
    pace = math.log(spans[-1 - _WINDOW] / spans[-1]) / _WINDOW
    return pace * patience < math.log(spans[-1] / target)
