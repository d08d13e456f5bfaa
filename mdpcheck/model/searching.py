"""The breadth-first search with a compiled model.

A round gives each thread a run of waiting states. It expands them into a block, and looks up the successors that are
already known. One thread then numbers the new ones and files the rows, in order, so the result is the interpreter's
whatever the number of threads.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from mdpcheck.machine import thread_count
from mdpcheck.mdp.jit import in_parallel
from mdpcheck.mdp.types import Ints
from mdpcheck.model import loops, shapes
from mdpcheck.model.base import Model
from mdpcheck.model.compiling import Compiled, NotCompilable, compiled_for
from mdpcheck.model.following import Follower, Rule
from mdpcheck.model.interpreting import Interpreter, Pair
from mdpcheck.model.labels import Labels, RowIndex
from mdpcheck.model.rows import Limits, Rows
from mdpcheck.progress import Progress

_MOST_FAILURES = 200
_ENTRIES = 2**17  # in a block
_SPOT_CHECKS = 40


def _block(entries: int, state_width: int, action_width: int) -> loops.Block:
    def ints(*shape: int) -> Any:
        return np.empty(shape, dtype=np.int64)

    numbers = np.empty((2, entries), dtype=np.int32)
    by_pair = (ints(entries, action_width), np.empty(entries), ints(entries))
    return loops.Block(ints(4), ints(entries), *by_pair, ints(entries, state_width), np.empty(entries), *numbers)


def _grown(values: Any, size: int) -> None:
    """Make room in place, which for a large array moves no data."""
    if size > len(values):
        values.resize(size + size // 8, refcheck=False)


def choices(compiled: Compiled, model: Model, rule: Rule) -> Callable[[Ints, Ints, int, int], None]:
    """choose(states, chosen, start, stop): the rule's actions as rows, or ValueError. Compiled if it can be."""

    def interpreted(states: Ints, chosen: Ints, start: int, stop: int) -> None:
        actions = [rule.action(model, state) for state in shapes.decode(compiled.state, states[start:stop])]
        chosen[start:stop] = shapes.encode(compiled.action, actions)

    try:
        return interpreted if rule.source else compiled.chooser(model, rule.function, dict(rule.parameters))
    except NotCompilable:
        return interpreted


class _Search:
    def __init__(self, model: Model, follower: Follower | None, sample: Rows, progress: Progress) -> None:
        self.interpreter, self.follower = Interpreter(model), follower
        self.limits = Limits(model, progress, compiled=True)
        progress("compiling the model")
        self.compiled = compiled = compiled_for(model, sample.states.shape, sample.actions.shape)
        self.expand = compiled.expander(model)
        self.choose = choices(compiled, model, follower.rule) if follower else None
        self.widths = shapes.width_of(compiled.state), shapes.width_of(compiled.action)
        self.states = RowIndex(shapes.encode(compiled.state, sample.states[:1]))
        self.actions = RowIndex(np.empty((0, self.widths[1]), dtype=np.int64))
        self.blocks = [_block(_ENTRIES, *self.widths) for _ in range(thread_count())]
        self.no_choice = np.empty((0, self.widths[1]), dtype=np.int64)
        self.done = self.pairs = self.entries = self.outcomes = self.depth = self.rounds = self.failures = 0
        self.first, self.indptr, self.seen_at = (np.zeros(1024, dtype=np.int64) for _ in range(3))
        self.codes, self.indices = np.zeros(1024, dtype=np.int32), np.zeros(1024, dtype=np.int32)
        self.costs, self.data = np.zeros(1024), np.zeros(1024)
        self.run_length = 16

    def _fill(self, block: loops.Block, start: int, stop: int) -> bool:
        """Expand states into a block, as far as it holds them. Return whether the compiled code stopped at one."""
        block.counts[:] = 0
        states, chosen, failed = self.states.rows[start:stop], self.no_choice, False
        try:
            if self.choose:
                chosen = np.empty((len(states), self.widths[1]), dtype=np.int64)
                self.choose(states, chosen, 0, len(states))
            self.expand(states, chosen, 0, len(states), *block[:7])
        except Exception:
            failed = True
        self.states.find(block.successors[: block.counts[2]], block.found)
        return failed

    def _file(self, block: loops.Block) -> None:
        states, pairs, entries, outcomes = block.counts.tolist()
        self.states.add(block.successors, block.found, entries)
        block.codes[:pairs] = -1
        self.actions.add(block.actions, block.codes, pairs)
        for values, size in (
            (self.first, self.done + states + 1),
            (self.seen_at, self.states.count),
            *((values, self.pairs + pairs + 1) for values in (self.codes, self.costs, self.indptr)),
            *((values, self.entries + entries) for values in (self.indices, self.data)),
        ):
            _grown(values, size)
        into = (self.seen_at, self.indptr[self.pairs :], self.indices, self.data)
        loops.merge(block.entries_to, block.found, block.weights, pairs, *into)
        np.add(block.pairs_to[:states], self.pairs, out=self.first[self.done + 1 : self.done + states + 1])
        self.codes[self.pairs : self.pairs + pairs] = block.codes[:pairs]
        self.costs[self.pairs : self.pairs + pairs] = block.costs[:pairs]
        self.done, self.pairs, self.outcomes = self.done + states, self.pairs + pairs, self.outcomes + outcomes
        self.entries = int(self.indptr[self.pairs])

    def _state(self, place: int) -> Any:
        return shapes.decode(self.compiled.state, self.states.rows[place : place + 1])[0]

    def _interpreted(self, place: int) -> list[Pair]:
        state = self._state(place)
        return [self.follower.pair(self.interpreter, state)] if self.follower else self.interpreter.pairs(state)

    def _file_interpreted(self) -> None:
        """The next state, by the interpreter, which raises the user's error if there is one."""
        pairs = self._interpreted(self.done)
        successors = [successor for pair in pairs for successor in pair.weights]
        block = _block(len(successors), *self.widths)
        try:
            block.successors[:] = shapes.encode(self.compiled.state, successors)
            block.actions[: len(pairs)] = shapes.encode(self.compiled.action, [pair.action for pair in pairs])
        except ValueError:
            raise NotCompilable(f"after {self._state(self.done)!r} a state or an action takes another form") from None
        block.weights[:] = [weight for pair in pairs for weight in pair.weights.values()]
        block.entries_to[: len(pairs)] = np.cumsum([len(pair.weights) for pair in pairs])
        block.costs[: len(pairs)] = [pair.cost for pair in pairs]
        block.counts[:], block.pairs_to[0], block.found[:] = (
            (1, len(pairs), len(successors), len(successors)),
            len(pairs),
            -1,
        )
        self._file(block)

    def _round(self) -> None:
        waiting, start = self.states.count - self.done, self.done
        shares = min(len(self.blocks), max(1, waiting // self.run_length))
        cuts = [start + min(waiting, shares * self.run_length) * share // shares for share in range(shares + 1)]

        def fill(first: int, last: int) -> list[bool]:
            return [self._fill(self.blocks[share], cuts[share], cuts[share + 1]) for share in range(first, last)]

        failures = fill(0, 1) if shares == 1 else [each for part in in_parallel(fill, shares, 1e9) for each in part]
        self.depth += cuts[-1] == start + waiting
        for share, failed in enumerate(failures):
            block, length = self.blocks[share], cuts[share + 1] - cuts[share]
            self._file(block)
            if self.done < cuts[share + 1]:
                if failed or not block.counts[0]:
                    self._file_interpreted()
                    self.failures += failed
                if self.failures > _MOST_FAILURES + self.done // 50:
                    raise NotCompilable("its compiled code often stops, as at a huge whole number or 2 ** -1")
                self.run_length = max(1, int(block.counts[0]) // 2)
                return
            if length == self.run_length:
                self.run_length = max(1, min(4 * length, length * _ENTRIES // (2 * int(block.counts[2]))))

    def run(self) -> Rows:
        while self.done < self.states.count:
            self._round()
            self.rounds += 1
            if self.rounds % 64 == 0 or self.states.count - self.done > 64:
                count = self.states.count
                self.limits.hold(self.done, count, self.entries, self.depth, lambda: self._state(count - 1))  # noqa: B023
        sizes = (self.done + 1, self.pairs, self.pairs, self.pairs + 1, self.entries, self.entries)
        arrays: Any = (self.first, self.codes, self.costs, self.indptr, self.indices, self.data)
        for values, size in zip(arrays, sizes, strict=True):
            values.resize(size, refcheck=False)
        states = Labels.from_rows(self.compiled.state, self.states)
        actions = Labels.from_rows(self.compiled.action, self.actions)
        first, codes, costs, indptr, indices, data = arrays
        return Rows(states, actions, first, codes, costs, indptr, indices, data, self.outcomes)

    def agrees_at(self, rows: Rows, place: int) -> bool:
        pairs = self._interpreted(place)
        if rows.actions.take(rows.codes[rows.first[place] : rows.first[place + 1]]) != [each.action for each in pairs]:
            return False
        for number, pair in enumerate(pairs, rows.first[place]):
            entries = slice(rows.indptr[number], rows.indptr[number + 1])
            if rows.states.take(rows.indices[entries]) != list(pair.weights):
                return False
            if not _close(np.append(rows.data[entries], rows.costs[number]), [*pair.weights.values(), pair.cost]):
                return False
        return True


def _close(ours: Any, theirs: Any) -> bool:
    return bool((np.abs(ours - np.asarray(theirs)) <= 1e-11 * np.abs(ours) + 1e-14 * np.abs(ours).max(initial=0)).all())


def _begins_with(rows: Rows, sample: Rows) -> bool:
    """Whether the compiled rows are the interpreted ones, as far as those go."""
    whole = (getattr(rows, name)[: len(getattr(sample, name))] for name in ("first", "codes", "indptr", "indices"))
    if not all(map(np.array_equal, whole, (sample.first, sample.codes, sample.indptr, sample.indices))):
        return False
    labels = ((rows.states, sample.states), (rows.actions, sample.actions))
    if not all(
        np.array_equal(ours.rows[: len(theirs)], shapes.encode(ours.shape, list(theirs))) for ours, theirs in labels
    ):
        return False
    return _close(rows.data[: len(sample.data)], sample.data) and _close(rows.costs[: len(sample.costs)], sample.costs)


def _spots(rows: Rows) -> list[int]:
    """States from all over the model, with those at which a field or a cost is extreme."""
    table, owner = (
        rows.states.rows,
        np.searchsorted(rows.first, [rows.costs.argmin(), rows.costs.argmax()], "right") - 1,
    )
    spread = np.linspace(0, len(table) - 1, min(_SPOT_CHECKS, math.isqrt(len(table)) // 8 + 2)).astype(int)
    return sorted({*spread.tolist(), *table.argmin(axis=0).tolist(), *table.argmax(axis=0).tolist(), *owner.tolist()})


def search_compiled(model: Model, follower: Follower | None, sample: Rows, progress: Progress) -> tuple[Rows, float]:
    """The rows, and the seconds that they took once compiled. `sample` is what the interpreter has built so far.

    Raises NotCompilable where the interpreter must go on.
    """
    search = _Search(model, follower, sample, progress)
    started = time.monotonic()
    rows = search.run()
    if not _begins_with(rows, sample) or not all(search.agrees_at(rows, place) for place in _spots(rows)):
        raise NotCompilable("the compiled methods do not give what Python gives")
    return rows, time.monotonic() - started
