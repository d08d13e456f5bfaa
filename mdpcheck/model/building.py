"""From a model to its matrix: a breadth-first search over all that the initial state can reach.

It begins in the interpreter, so a small model is done before a compiler would have started. Once the model proves
large, the same methods are compiled and the search starts again. The compiled rows are held against the interpreted
ones, and a model that cannot be compiled, or whose rows differ, carries on in the interpreter.
"""

import time
import weakref
from array import array
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mdpcheck.display import sentence
from mdpcheck.mdp.matrix import MDP
from mdpcheck.model.base import Model
from mdpcheck.model.following import Follower
from mdpcheck.model.interpreting import Interpreter
from mdpcheck.model.labels import Labels
from mdpcheck.model.rows import Limits, Rows
from mdpcheck.progress import Progress, silent

WORTH_COMPILING = 1_200_000
"""Outcomes. The interpreter gives about this many in the time that compiling takes."""
_SAMPLE = 3000  # outcomes that are always interpreted, to learn the shapes and to hold the compiled rows against
_IDLE = 1 / 16


@dataclass
class _History:
    """What a class's earlier builds have shown, by the layout of its initial state."""

    interpreted: int = 0
    compiles: bool = False
    obstacle: str = ""


_histories: "weakref.WeakKeyDictionary[type, dict[str, _History]]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Built:
    mdp: MDP
    rate: float = 1.0
    """Steps in a unit of time. Costs are rates, so only relative values need dividing by it."""
    outcomes: int = 0
    """How many the model's methods gave, which measures the work."""
    compiled: bool = False
    seconds: float = 0.0
    """Without the compiling."""


class _Search:
    """In the interpreter. It can be paused."""

    def __init__(self, model: Model, follower: Follower | None, progress: Progress) -> None:
        self.interpreter, self.follower = Interpreter(model), follower
        self.limits = Limits(model, progress, compiled=False)
        self.states: list[Hashable] = [self.interpreter.initial()]
        self.places, self.done, self.layer_end, self.depth = {self.states[0]: 0}, 0, 1, 0
        self.actions: dict[Hashable, int] = {}
        self.first, self.codes, self.indptr, self.indices = array("q", [0]), array("i"), array("q", [0]), array("i")
        self.data, self.costs = array("d"), array("d")

    def run(self, pause: Callable[[], bool]) -> bool:
        """Return whether it finished."""
        states, places, interpreter = self.states, self.places, self.interpreter
        while self.done < len(states):
            state = states[self.done]
            for pair in interpreter.pairs(state) if self.follower is None else [self.follower.pair(interpreter, state)]:
                for successor in pair.weights:
                    if (place := places.setdefault(successor, len(states))) == len(states):
                        states.append(successor)
                    self.indices.append(place)
                self.data.extend(pair.weights.values())
                self.indptr.append(len(self.data))
                self.codes.append(self.actions.setdefault(pair.action, len(self.actions)))
                self.costs.append(pair.cost)
            self.first.append(len(self.codes))
            self.done += 1
            if self.done == self.layer_end:
                self.layer_end, self.depth = len(states), self.depth + 1
            if self.done % 32 == 0:
                self.limits.hold(self.done, len(states), len(self.data), self.depth, lambda: states[-1])
                if self.done < len(states) and pause():
                    return False
        return True

    @property
    def outcomes_in_sight(self) -> float:
        """Those given so far, and as many again for each state that waits."""
        return self.interpreter.outcomes * len(self.states) / self.done

    def rows(self) -> Rows:
        arrays = map(np.array, (self.first, self.codes, self.costs, self.indptr, self.indices, self.data))
        first, codes, costs, indptr, indices, data = arrays
        labels = Labels.of(self.states), Labels.of(list(self.actions))
        return Rows(*labels, first, codes, costs, indptr, indices, data, self.interpreter.outcomes)


def _layout(value: Any) -> str:
    return f"({','.join(map(_layout, value))})" if isinstance(value, tuple) else ""


def build(
    model: Model, follower: Follower | None = None, progress: Progress = silent, *, compile: bool | None = None
) -> Built:
    """The model's MDP or, with a follower, the chain of that one policy. `compile` overrules the choice of builder."""
    started, search = time.monotonic(), _Search(model, follower, progress)
    history = _histories.setdefault(type(model), {}).setdefault(_layout(search.states[0]), _History())

    def worth_compiling() -> bool:
        if compile is not None:
            return compile
        if history.obstacle or search.interpreter.outcomes < _SAMPLE:
            return False
        return history.compiles or history.interpreted + search.outcomes_in_sight > WORTH_COMPILING

    if not search.run(worth_compiling) or compile:
        from mdpcheck.model.compiling import NotCompilable
        from mdpcheck.model.searching import search_compiled

        try:
            rows, seconds = search_compiled(model, follower, search.rows(), progress)
            history.compiles = True
            return _finished(rows, search.interpreter.continuous, seconds, compiled=True)
        except NotCompilable as obstacle:
            history.obstacle = f"{type(model).__name__} runs uncompiled, and so slowly. {sentence(str(obstacle))}"
            progress(history.obstacle)
            search.run(lambda: False)
    history.interpreted += search.interpreter.outcomes
    notes = (history.obstacle,) if history.obstacle else ()
    return _finished(search.rows(), search.interpreter.continuous, time.monotonic() - started, notes)


def _finished(
    rows: Rows, continuous: bool, seconds: float, notes: tuple[str, ...] = (), compiled: bool = False
) -> Built:
    rate = _uniformise(rows) if continuous else 1.0
    indptr = rows.indptr.astype(np.int32) if len(rows.data) < 2**31 else rows.indptr
    matrix = sparse.csr_array((rows.data, rows.indices, indptr), shape=(len(rows.costs), len(rows.states)))
    mdp = MDP(rows.states, 0, notes, rows.first, matrix, {"cost": rows.costs}, rows.codes, list(rows.actions))
    return Built(mdp, rate, rows.outcomes, compiled, seconds)


def _uniformise(rows: Rows) -> float:
    """Turn rates into probabilities, in place, and return the common rate. A row's first entry is the state itself.

    The rate is a little above the largest, so that every state may stay put and no chain is periodic.
    """
    itself = rows.indptr[:-1]
    rows.data[itself] = 0
    leaving = np.add.reduceat(rows.data, itself)
    rate = float(leaving.max()) * (1 + _IDLE) or 1.0
    rows.data[itself] = rate - leaving
    np.divide(rows.data, rate, out=rows.data)
    return rate
