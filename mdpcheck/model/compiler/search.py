"""The breadth-first search with a compiled model.

A round gives each thread a run of waiting states. It expands them into a block, and looks up the successors that are
already known. One thread then numbers the new ones and files the rows, in order, so the result is the interpreter's
whatever the number of threads. A state at which the compiled code traps is left to the interpreter.
"""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mdpcheck.linalg.jit import in_parallel
from mdpcheck.machine import thread_count
from mdpcheck.mdp.types import Ints
from mdpcheck.model import shapes
from mdpcheck.model.compiler import kinds, loops
from mdpcheck.model.compiler.kinds import Kind, NotCompilable
from mdpcheck.model.compiler.machine_code import MachineCode
from mdpcheck.model.compiler.programs import BLOCK_SIZE, Block, Program, Translation
from mdpcheck.model.faults import ModelError
from mdpcheck.model.interpreter import Interpreter
from mdpcheck.model.labels import Labels, RowIndex
from mdpcheck.model.policies import Follower, Rule, Undefined
from mdpcheck.model.rows import Limits, Rows, pairs_of
from mdpcheck.progress import Progress

_MOST_TRAPS = 200
"""And one more for every 50 states. Beyond that the interpreter alone is quicker."""


def _empty_block(size: int, state_width: int, action_width: int) -> Block:
    widths = {"actions": (action_width,), "successors": (state_width,)}
    arrays: dict[str, Any] = {
        name: np.empty((size, *widths.get(name, ())), float if name in ("costs", "totals", "weights") else np.int64)
        for name in Block._fields
    }
    return Block(**arrays)._replace(counts=np.zeros(5, dtype=np.int64))


class _Worker:
    """One thread's copy of the programs, and what they write to."""

    def __init__(self, expand: Program, policy: Program | None, state_width: int, action_width: int) -> None:
        self.block = _empty_block(BLOCK_SIZE, state_width, action_width)
        self.found = np.empty(BLOCK_SIZE, dtype=np.int32)
        """The number of each of the block's successors, or −1 for one that is not known yet."""
        self.chosen = np.empty((BLOCK_SIZE, action_width), dtype=np.int64)
        self.chosen_count = np.zeros(1, dtype=np.int64)
        self.expand = MachineCode(expand, self.chosen, *self.block)
        self.policy = MachineCode(policy, self.chosen, self.chosen_count) if policy else None


def _grow(values: Any, size: int) -> None:
    """Make room in place, which for a large array moves no data."""
    if size > len(values):
        values.resize(size + size // 8, refcheck=False)


def _with_words(shape: shapes.Shape, words: Iterator[tuple[Any, ...]]) -> shapes.Shape:
    """The shape with the next of these words at each leaf of words."""
    if isinstance(shape, shapes.Node):
        return shapes.Node(shape.kind, shape.fields, tuple(_with_words(part, words) for part in shape.parts))
    return shapes.Leaf("word", next(words)) if shape.kind == "word" else shape


class _Search:
    def __init__(self, translation: Translation, initial: Hashable, follower: Follower | None, say: Progress) -> None:
        self.translation = translation
        self.interpreter = Interpreter(translation.model)
        self.follower = follower
        self.limits = Limits(translation.model, say, compiled=True)
        self.shape = shapes.shape_of([initial])
        self.widths = kinds.width(translation.state_kind), kinds.width(translation.action_kind)
        self.states = RowIndex(self._encoded([initial], translation.state_kind))
        self.actions = RowIndex(np.empty((0, self.widths[1]), dtype=np.int64))
        policy = None
        if follower and not follower.rule.source:
            with suppress(NotCompilable):
                policy = translation.policy(follower.rule)
        threads = 1 if follower and not policy else thread_count()  # a policy in Python stays on this thread
        self.workers = [_Worker(translation.expand, policy, *self.widths) for _ in range(threads)]
        self.done = 0
        self.pairs = 0
        self.entries = 0
        self.outcomes = 0
        self.depth = 0
        self.traps = 0
        self.first = np.zeros(1024, dtype=np.int64)
        self.codes = np.zeros(1024, dtype=np.int32)
        self.costs = np.zeros(1024, dtype=np.float64)
        self.indptr = np.zeros(1024, dtype=np.int64)
        self.indices = np.zeros(1024, dtype=np.int32)
        self.data = np.zeros(1024, dtype=np.float64)
        self.seen_at = np.zeros(1024, dtype=np.int64)
        self.run_length = 16
        """The states that one thread takes in a round, which are meant to fill half a block."""

    def _encoded(self, values: Sequence[Any], kind: Kind) -> Ints:
        cells = [self.translation.coder.cells(value, kind) for value in values]
        rows = np.array(cells, dtype=np.int64).reshape(len(values), kinds.width(kind))
        if np.isnan(rows.view(float)[:, kinds.float_cells(kind)]).any():
            raise NotCompilable("a state or an action holds NaN")
        return rows

    def _decoded(self, start: int, stop: int) -> list[Any]:
        words = [tuple(self.translation.coder.words)] * self.widths[0]
        return shapes.decode(_with_words(self.shape, iter(words)), self.states.rows[start:stop])

    def _state(self, place: int) -> Any:
        return self._decoded(place, place + 1)[0]

    def _choose(self, rule: Rule, worker: _Worker, start: int, stop: int) -> int:
        """Write the policy's actions, up to the first state that must be left to the interpreter. Return how many."""
        worker.chosen_count[0] = 0
        if worker.policy:
            worker.policy.run(self.states.rows[start:stop])
            return int(worker.chosen_count[0])
        rows = []
        with suppress(NotCompilable, ModelError, Undefined):
            for state in self._decoded(start, stop):
                action = rule.action(self.translation.model, state)
                rows.append(self.translation.coder.cells(action, self.translation.action_kind))
        worker.chosen[: len(rows)] = np.array(rows, dtype=np.int64).reshape(len(rows), self.widths[1])
        return len(rows)

    def _fill(self, worker: _Worker, start: int, stop: int) -> bool:
        """Expand states into a worker's block, as far as it holds them. Return whether one of them trapped."""
        block = worker.block
        block.counts[:] = 0
        count = self._choose(self.follower.rule, worker, start, stop) if self.follower else stop - start
        has_trapped = worker.expand.run(self.states.rows[start : start + count])
        self.states.find(block.successors[: block.counts[2]], worker.found)
        return has_trapped or (count < stop - start and block.counts[0] == count)

    def _file(self, block: Block, found: Ints) -> None:
        states, pairs, entries, _, outcomes = block.counts.tolist()
        self.states.add(block.successors, found, entries)
        _grow(self.first, self.done + states + 1)
        _grow(self.seen_at, self.states.count)
        for by_pair in (self.codes, self.costs, self.indptr):
            _grow(by_pair, self.pairs + pairs + 1)
        for by_entry in (self.indices, self.data):
            _grow(by_entry, self.entries + entries)
        rows = (block.entries_to[:pairs], block.totals, block.weights_to, block.weights)
        loops.merge(rows, found, self.seen_at, self.indptr[self.pairs :], self.indices, self.data)
        np.add(block.pairs_to[:states], self.pairs, out=self.first[self.done + 1 : self.done + states + 1])
        self.codes[self.pairs : self.pairs + pairs] = -1
        self.actions.add(block.actions, self.codes[self.pairs :], pairs)
        self.costs[self.pairs : self.pairs + pairs] = block.costs[:pairs]
        self.done += states
        self.pairs += pairs
        self.outcomes += outcomes
        self.entries = int(self.indptr[self.pairs])

    def _file_interpreted(self) -> None:
        """The next state, by the interpreter, which raises the user's error if there is one."""
        state = self._state(self.done)
        self.interpreter.outcomes = 0
        pairs = pairs_of(self.interpreter, self.follower, state)
        successors = [successor for pair in pairs for successor in pair.weights]
        if any(kinds.kind_of_constant(each) != self.translation.state_kind for each in successors):
            raise NotCompilable(f"after {state!r} a state takes another form")
        block = _empty_block(len(successors), *self.widths)
        block.counts[:] = 1, len(pairs), len(successors), len(successors), self.interpreter.outcomes
        block.pairs_to[0] = len(pairs)
        block.actions[: len(pairs)] = self._encoded([pair.action for pair in pairs], self.translation.action_kind)
        block.costs[: len(pairs)] = [pair.cost for pair in pairs]
        block.totals[:] = 1
        block.entries_to[: len(pairs)] = np.cumsum([len(pair.weights) for pair in pairs])
        block.successors[:] = self._encoded(successors, self.translation.state_kind)
        block.weights_to[:] = np.arange(1, len(successors) + 1)
        block.weights[:] = [weight for pair in pairs for weight in pair.weights.values()]
        self._file(block, self.states.find(block.successors))

    def _round(self) -> None:
        start = self.done
        waiting = self.states.count - start
        count = min(len(self.workers), max(1, waiting // self.run_length))
        cuts = [start + min(waiting, count * self.run_length) * thread // count for thread in range(count + 1)]

        def fill(first: int, last: int) -> list[bool]:
            return [self._fill(self.workers[thread], cuts[thread], cuts[thread + 1]) for thread in range(first, last)]

        traps = fill(0, 1) if count == 1 else [each for part in in_parallel(fill, count, 1e9) for each in part]
        self.depth += cuts[-1] == start + waiting
        for worker, stop, has_trapped in zip(self.workers, cuts[1:], traps, strict=False):
            self._file(worker.block, worker.found)
            states, _, _, weights, _ = worker.block.counts.tolist()
            if self.done < stop:
                if has_trapped or not states:
                    self._file_interpreted()
                self.traps += has_trapped
                if self.traps > _MOST_TRAPS + self.done // 50:
                    raise NotCompilable("its compiled code often stops, as at a huge integer or 2 ** -1")
                self.run_length = max(1, states // 2)
                return
            if states == self.run_length:
                self.run_length = max(1, min(4 * states, states * BLOCK_SIZE // (2 * weights), BLOCK_SIZE))

    def run(self) -> Rows:
        rounds = 0
        while self.done < self.states.count:
            self._round()
            rounds += 1
            found = self.states.count
            if rounds % 64 == 0 or found - self.done > 64:
                self.limits.hold(self.done, found, self.entries, self.depth, lambda: self._state(self.states.count - 1))
        sizes = (self.done + 1, self.pairs, self.pairs, self.pairs + 1, self.entries, self.entries)
        arrays: Any = (self.first, self.codes, self.costs, self.indptr, self.indices, self.data)
        for values, size in zip(arrays, sizes, strict=True):
            values.resize(size, refcheck=False)
        first, codes, costs, indptr, indices, data = arrays
        actions = Labels.of(self._action_labels())
        return Rows(self._state_labels(), actions, first, codes, costs, indptr, indices, data, self.outcomes)

    def _action_labels(self) -> list[Hashable]:
        """Each action as Python first gives it, which tells 1 from 1.0 and from True.

        Actions are numbered in order of appearance, so the highest code up to each state tells where each is new.
        """
        highest_so_far = np.maximum.accumulate(np.maximum.reduceat(self.codes, self.first[:-1]))
        labels: list[Hashable] = []
        while len(labels) < self.actions.count:
            source = int(highest_so_far.searchsorted(np.int32(len(labels))))
            offered = {action: action for action in self.interpreter.actions(self._state(source))}
            for row in self.actions.rows[len(labels) : highest_so_far[source] + 1].tolist():
                action = self.translation.coder.value(iter(row), self.translation.action_kind)
                if action not in offered:
                    raise NotCompilable(kinds.DISAGREEMENT)
                labels.append(offered[action])
        return labels

    def _state_labels(self) -> Labels:
        """The states, with each column's words numbered by their first appearance, as for an interpreted model."""
        places = [place for place, (_, leaf) in enumerate(shapes.leaves(self.shape, "")) if leaf.kind == "word"]
        if not places:
            return Labels.from_rows(self.shape, self.states)
        words = list(self.translation.coder.words)
        rows = self.states.rows.copy()
        by_column = []
        for place in places:
            numbers, firsts, inverse = np.unique(rows[:, place], return_index=True, return_inverse=True)
            order = np.argsort(firsts)
            rows[:, place] = np.argsort(order)[inverse]
            by_column.append(tuple(words[number] for number in numbers[order]))
        return Labels.from_rows(_with_words(self.shape, iter(by_column)), rows)


def search_compiled(translation: Translation, initial: Hashable, follower: Follower | None, progress: Progress) -> Rows:
    """The rows that the interpreter would give. Raises NotCompilable where the interpreter must go on."""
    return _Search(translation, initial, follower, progress).run()
