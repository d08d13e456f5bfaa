"""The two programs that are written for a model: one expands states into their rows, and one applies a policy.

The first does what `Interpreter.pairs` does, in the same order of operations, and traps wherever that would refuse.
"""

import math
import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mdpcheck.mdp.matrix import NOISE, ROUNDING
from mdpcheck.mdp.types import Floats, Ints
from mdpcheck.model.base import Model, in_continuous_time
from mdpcheck.model.compiler import attributes, flow, kinds, sequences, statements, values
from mdpcheck.model.compiler.arithmetic import is_below, literal
from mdpcheck.model.compiler.code import Code, Restart, Unreachable
from mdpcheck.model.compiler.constants import Constants
from mdpcheck.model.compiler.keys import are_equal, cells_of, fits, for_each_distinct
from mdpcheck.model.compiler.kinds import Kind, Maybe, NotCompilable, Span, Word
from mdpcheck.model.compiler.values import Known, Value, as_float, cell_of_float, float_of_cell, kind_of
from mdpcheck.model.interpreter import LARGEST_COST
from mdpcheck.model.policies import Rule

BLOCK_SIZE = 2**18
"""The weights that a block holds."""
_MOST_OUTCOMES = 2**20  # of one action, and actions of one state: fewer than the interpreter refuses
_MOST_RESTARTS = 100


class Block(NamedTuple):
    """What the program wrote for some states. An entry is a run of outcomes of one pair with the same successor."""

    counts: Ints
    """Of states, pairs, entries, weights and outcomes."""
    pairs_to: Ints
    """By state: where its pairs end."""
    actions: Ints
    costs: Floats
    totals: Floats
    """By pair: what its weights are to be divided by."""
    entries_to: Ints
    """By pair: where its entries end."""
    successors: Ints
    weights_to: Ints
    """By entry: where its weights end."""
    weights: Floats


class Program(NamedTuple):
    text: str
    slots: Ints
    tables: Ints


def _translate(words: dict[Any, int], arrays: tuple[str, ...], write: Callable[[Code, str], object]) -> Program:
    """A program that runs the code of `write(code, row)` for each row of its states."""
    item_kinds: dict[Hashable, Kind | None] = {}
    for _ in range(_MOST_RESTARTS):
        code = Code(Constants(words), item_kinds)
        try:
            _for_each_row(code, write)
        except Restart:
            continue
        except Unreachable:
            raise NotCompilable("its methods end in an error in every state") from None
        except Exception as error:  # a call that does not fit an allowed function, or a cached property that fails
            file, line = code.place
            cause = error if isinstance(error, NotCompilable) else f"it meets an error, {type(error).__name__}"
            raise NotCompilable(f"{cause} ({os.path.basename(file)}, line {line})" if line else cause) from error
        tables = code.constants.tables()
        return Program(code.text(arrays), np.array([len(tables), *code.constants.slots[1:]], dtype=np.int64), tables)
    raise NotCompilable("its lists hold ever more kinds of item")


def _for_each_row(code: Code, write: Callable[[Code, str], object]) -> None:
    """The first of the counts tells how many rows are done."""
    rows = code.counter()
    head = code.new_block()
    code.go_to(head)
    row = code.increase(rows)
    code.fork(code.integer("icmp slt", row, "%count"), otherwise="stop")
    code.begin_state()
    write(code, row)
    code.store("%counts", code.load(rows))
    code.go_to(head)


class _Rows:
    """Writes the code that expands one state. Counters and sums are local cells."""

    def __init__(self, code: Code, model: Model, state_kind: Kind, row: str, follows: bool) -> None:
        self.code = code
        self.model = model
        self.row = row
        self.state_kind = state_kind
        self.state_cells = code.read_row("%states", row, kinds.width(state_kind))
        self.state = values.from_cells(state_kind, self.state_cells)
        self.follows = code.slot(follows)
        self.counters = [code.counter(code.load(code.at("%counts", place))) for place in range(1, 5)]
        self.pairs, self.entries, self.weights, self.outcomes = self.counters
        self.last_successor = [code.counter() for _ in self.state_cells]
        self.total = code.new_local()
        self.cost = code.new_local()
        self.action_kind: Kind = kinds.INT

    def _call(self, method: str, *arguments: Value) -> Value:
        site = statements.site_at(self.code, method)
        return site.call(attributes.attribute(site, Known(self.model), method), self.state, *arguments)

    def write(self, actions_as_lists: bool) -> None:
        code = self.code
        first_pair = code.load(self.pairs)
        code.returns_lists = actions_as_lists
        actions = self._call("actions")
        code.returns_lists = False
        if isinstance(actions, values.Stream) or not isinstance(kind_of(actions), Span):
            actions = sequences.list_of(code, "actions", actions)
        code.require(code.integer("icmp ult", sequences.length_cell(code, actions), _MOST_OUTCOMES))
        if isinstance(kind_of(actions), Span):
            sequences.for_each(code, actions, lambda action: self._action(action, kinds.INT))
        else:
            for_each_distinct(code, actions, self._action)
        code.require(code.integer("icmp ne", code.load(self.pairs), first_pair))
        code.write_row("%pairs_to", self.row, [code.load(self.pairs)])
        code.write_row(code.at("%counts", 1), 0, list(map(code.load, self.counters)))

    def _action(self, action: Value, kind: Kind) -> None:
        code = self.code
        self.action_kind = kind
        cells = cells_of(code, action, kind)
        with flow.Junction(code) as end:
            with flow.when(code, code.integer("icmp ne", self.follows, 0)):
                end.leave_unless(are_equal(code, cells, code.read_row("%chosen", self.row, len(cells))))
            self._pair(action, cells)

    def _pair(self, action: Value, action_cells: list[str]) -> None:
        code = self.code
        is_continuous = in_continuous_time(self.model)
        first_entry = code.load(self.entries)
        first_weight = code.load(self.weights)
        last_outcome = code.integer("add", code.increase(self.outcomes), _MOST_OUTCOMES)
        code.store(self.total, 0)
        code.store(self.cost, 0)
        if is_continuous:
            self._entry(self.state_cells, "0.0", first_entry)
        outcomes = self._call("events" if is_continuous else "step", action)
        sequences.for_each(code, outcomes, lambda outcome: self._outcome(outcome, first_entry, last_outcome))
        if getattr(self.model, "cost_rate", None) is not None:
            self._add(self.cost, self._cost(self._call("cost_rate", action)))
        cost = float_of_cell(code, code.load(self.cost))
        total = "1.0" if is_continuous else float_of_cell(code, code.load(self.total))

        def drop() -> None:
            code.store(self.entries, first_entry)
            code.store(self.weights, first_weight)

        def keep() -> None:
            code.require(is_below(code, cost, LARGEST_COST))
            code.require(is_below(code, code.real("fsub", total, "1.0"), ROUNDING))
            pair = code.increase(self.pairs)
            code.write_row("%actions", pair, action_cells)
            code.write_row("%costs", pair, [cell_of_float(code, code.real("fdiv", cost, total))])
            code.write_row("%totals", pair, [cell_of_float(code, total)])
            code.write_row("%entries_to", pair, [code.load(self.entries)])

        forbidding = math.inf if self.model.objective == "minimize" else -math.inf
        flow.branch(code, code.real("fcmp oeq", cost, literal(forbidding)), drop, keep)

    def _cost(self, value: Value) -> str:
        value = values.present(self.code, value)
        if np.bool_ in values.number_kind(value).types:
            raise NotCompilable("a cost is a bool of NumPy's")
        return as_float(self.code, value)

    def _add(self, local: str, term: str) -> None:
        code = self.code
        total = code.real("fadd", float_of_cell(code, code.load(local)), term)
        code.store(local, cell_of_float(code, total))

    def _outcome(self, outcome: Value, first_entry: str, last_outcome: str) -> None:
        code = self.code
        code.require(code.integer("icmp slt", code.increase(self.outcomes), last_outcome))
        parts = sequences.parts(code, outcome, expected=3)
        code.require(len(parts) == 3)
        weight = as_float(code, parts[0])

        def count() -> None:
            successor = values.present(code, parts[1])
            if kind_of(successor) != self.state_kind:
                forms = [kinds.in_words(each) for each in (self.state_kind, kind_of(successor))]
                raise NotCompilable(f"the initial state is {forms[0]}, but a next state is {forms[1]}")
            code.require(code.real("fcmp olt", weight, literal(math.inf)))
            self._add(self.total, weight)
            self._add(self.cost, code.real("fmul", weight, self._cost(parts[2])))
            self._entry(cells_of(code, successor, self.state_kind), weight, first_entry)

        def skip() -> None:
            code.require(code.real("fcmp oge", weight, literal(-NOISE)))

        flow.branch(code, code.real("fcmp ogt", weight, "0.0"), count, skip)

    def _entry(self, successor: list[str], weight: str, first_entry: str) -> None:
        """File one weight. The program stops, without a trap, when the block is full."""
        code = self.code
        place = code.increase(self.weights)
        code.fork(code.integer("icmp slt", place, BLOCK_SIZE), otherwise="stop")
        code.write_row("%weights", place, [cell_of_float(code, weight)])
        is_same = are_equal(code, successor, list(map(code.load, self.last_successor)))
        is_later = code.integer("icmp ne", code.load(self.entries), first_entry)
        with flow.Junction(code) as end:
            end.leave_if(code.compute(f"and i1 {is_later}, {is_same}"))
            code.write_row("%successors", code.increase(self.entries), successor)
            code.store_all(self.last_successor, successor)
        code.write_row("%weights_to", code.integer("sub", code.load(self.entries), 1), [code.load(self.weights)])


@dataclass
class Translation:
    """A model as a program, with the kinds of its states and actions."""

    model: Model
    coder: Constants
    """Turns states and actions into cells and back. All programs of the model share its words."""
    state_kind: Kind
    action_kind: Kind
    expand: Program
    """Its arrays are the chosen actions and those of a Block."""

    @classmethod
    def of(cls, model: Model, initial: Hashable, follows: bool) -> "Translation":
        """If it `follows` a policy, the program expands only the chosen action of each state."""
        coder = Constants({})
        state_kind = kinds.kind_of_constant(initial)
        cell_kinds = set(kinds.by_cell(state_kind))
        if not cell_kinds or not cell_kinds <= {kinds.BOOL, kinds.INT, kinds.FLOAT, Word()}:
            raise NotCompilable(f"the initial state is {kinds.in_words(state_kind)}")
        coder.cells(initial, state_kind)
        writers = []

        def write(code: Code, row: str, actions_as_lists: bool = False) -> None:
            writers.append(_Rows(code, model, state_kind, row, follows))
            writers[-1].write(actions_as_lists)

        arrays = ("chosen", *Block._fields)
        try:
            program = _translate(coder.words, arrays, write)
        except NotCompilable as error:
            if not isinstance(error.__cause__, kinds.FormsDiffer):
                raise
            # The actions may be a range in one state and a list in another.
            program = _translate(coder.words, arrays, partial(write, actions_as_lists=True))
        return cls(model, coder, state_kind, writers[-1].action_kind, program)

    def policy(self, rule: Rule) -> Program:
        """A program whose arrays are the actions that it chooses, and the count of states done."""

        def write(code: Code, row: str) -> None:
            state = values.from_cells(self.state_kind, code.read_row("%states", row, kinds.width(self.state_kind)))
            parameters = {name: values.constant(value) for name, value in rule.parameters.items()}
            action = statements.call(code, "policy", Known(rule.function), Known(self.model), state, **parameters)
            if not isinstance(self.action_kind, Maybe):
                action = values.present(code, action)
            if not fits(kind_of(action), self.action_kind):
                raise NotCompilable(f"the policy gives {kinds.in_words(kind_of(action))}")
            code.write_row("%chosen", row, cells_of(code, action, self.action_kind))

        return _translate(self.coder.words, ("chosen", "counts"), write)
