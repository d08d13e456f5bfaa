"""The two loops that are compiled for each model: one expands states into their rows, and one applies a policy.

Their text is written for the shapes of the model's states and actions. They only call the user's methods and copy
numbers, which keeps them quick to compile. They explain nothing: at anything irregular they raise, and the state goes
back to the interpreter.
"""

import inspect
import re
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from mdpcheck.mdp.matrix import NOISE, ROUNDING
from mdpcheck.model.base import Model, in_continuous_time
from mdpcheck.model.interpreting import LARGEST_COST
from mdpcheck.model.shapes import Leaf, Node, Shape, leaves, width_of
from mdpcheck.model.translating import OPTIONS, Translation

_EXPAND = """
def expand(model, states, chosen, start, stop, counts, pairs_to, taken, costs, entries_to, successors, weights):
    model = borrowed(model)
    pairs = entries = outcomes = done = 0
    for row in range(start, stop):
        {read_state}
        before = pairs
        for action in actions(model, state):
            {split_action}
            if len(chosen) and {is_not_chosen}:
                continue
            if pairs == len(costs) or entries == len(weights):
                return
            begin, total, cost = entries, 0.0, 0.0
            {begin_row}
            for weight, successor, lump in moves(model, state, action):
                outcomes += 1
                if weight > 0:
                    total += weight
                    cost += weight * lump
                    {split_successor}
                    if entries > begin and {is_last_successor}:
                        weights[entries - 1] += weight
                    elif entries == len(weights):
                        return
                    else:
                        {write_successor}
                        weights[entries] = weight
                        entries += 1
                elif not weight >= -NOISE:
                    raise ValueError
                if outcomes > 2**34:
                    raise ValueError
            {end_row}
            if cost == FORBIDDING:
                entries = begin
                continue
            if not abs(cost) <= LARGEST_COST or not {is_valid_total}:
                raise ValueError
            {write_action}
            costs[pairs], entries_to[pairs] = cost, entries
            pairs += 1
        if pairs == before:
            raise ValueError
        pairs_to[done] = pairs
        done += 1
        counts[0], counts[1], counts[2], counts[3] = done, pairs, entries, outcomes
"""
_IN_PERIODS = {
    "begin_row": "pass",
    "end_row": "for entry in range(begin, entries): weights[entry] /= total\n            cost /= total",
    "is_valid_total": "abs(total - 1) <= ROUNDING",
}
_CHOOSE = """
def choose(model, states, parameters, chosen, start, stop):
    model = borrowed(model)
    for row in range(start, stop):
        {read_state}
        action = policy(model, state, {arguments})
        {split_action}
        {write_chosen}
"""
_cache: "weakref.WeakKeyDictionary[type, dict[Any, Any]]" = weakref.WeakKeyDictionary()
_lock = threading.Lock()
_PREAMBLE = re.compile(
    r"(\w+Error: )?Failed in|- Resolution failure|No implementation of function Function\(<function|>>>"
    r"|There are \d|- Of which|Overload in function|With argument|Rejected as"
)


class NotCompilable(Exception):
    """Says why, in a few words."""


@extending.intrinsic
def _bits(_: Any, number: Any) -> Any:
    return types.int64(types.float64), lambda _, builder, __, given: builder.bitcast(given[0], ir.IntType(64))


@extending.intrinsic
def _from_bits(_: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda _, builder, __, given: builder.bitcast(given[0], ir.DoubleType())


@extending.intrinsic
def _borrowed(_: Any, whole: Any) -> Any:
    """The same value, with arrays whose references are not counted. Counting would cost more than the user's code."""

    def without_owner(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            array.meminfo = array.meminfo.type(None)
            return array._getvalue()
        if isinstance(kind, types.BaseTuple):
            for place, part in enumerate(kind):
                borrowed = without_owner(context, builder, part, builder.extract_value(value, place))
                value = builder.insert_value(value, borrowed, place)
        else:
            context.nrt.incref(builder, kind, value)
        return value

    return whole(whole), lambda context, builder, _, given: without_owner(context, builder, whole, given[0])


class _Text:
    """Writes the lines that take a value apart into columns, and put it together again."""

    def __init__(self) -> None:
        self.scope: dict[str, Any] = {"np": np, "bits": _bits, "from_bits": _from_bits, "borrowed": _borrowed}

    def _constant(self, value: Any) -> str:
        name = f"constant{len(self.scope)}"
        self.scope[name] = value
        return name

    def joined(self, shape: Shape, columns: Iterator[str]) -> str:
        if isinstance(shape, Node):
            parts = "".join(f"{self.joined(part, columns)}, " for part in shape.parts)
            return f"({parts})" if shape.kind is tuple else f"{self._constant(shape.kind)}({parts})"
        if shape.kind == "word":
            return f"{self._constant(shape.words)}[{next(columns)}]"
        return {"int": "{}", "bool": "{} != 0", "float": "from_bits({})"}[shape.kind].format(next(columns))

    def split(self, shape: Shape, value: str, names: Iterator[str]) -> list[str]:
        """Lines that assign each column to a name, and raise if the value does not have the shape."""
        if isinstance(shape, Node):
            lines = [f"if len({value}) != {len(shape.parts)}: raise ValueError"]
            for place, part in enumerate(shape.parts):
                lines += self.split(part, f"{value}[{place}]", names)
            return lines
        name = next(names)
        if shape.kind == "float":
            return [f"{name} = bits({value} + 0.0)"]
        if shape.kind == "word":
            tests = "".join(f"{i} if {value} == {self._constant(word)} else " for i, word in enumerate(shape.words))
            return [f"{name} = {tests}-1", f"if {name} < 0: raise ValueError"]
        fits = f"{name} == {value}" if shape.kind == "int" else f"({name} != 0) == {value}"
        return [f"{name} = np.int64({value})", f"if not {fits}: raise ValueError"]

    def function(self, template: str, name: str, parts: dict[str, str | list[str]]) -> Any:
        def filled(match: re.Match[str]) -> str:
            part = parts[match[2]]
            return match[1] + (part if isinstance(part, str) else f"\n{match[1]}".join(part or ["pass"]))

        exec(re.sub(r"( *)\{(\w+)\}", filled, template), self.scope)
        return numba.njit(nogil=True, **OPTIONS | {"boundscheck": False}, error_model="numpy")(self.scope[name])


def _records(shape: Shape) -> Iterator[type]:
    if isinstance(shape, Node):
        if not issubclass(shape.kind, tuple):
            raise NotCompilable(f"{shape.kind.__name__} is a dataclass, and only a NamedTuple compiles")
        if shape.kind is not tuple:
            yield shape.kind
        for part in shape.parts:
            yield from _records(part)


def _with_words(shape: Shape, words: list[str]) -> Shape:
    """The shape with every word that may yet turn up, in an order that does not depend on which came first."""
    if isinstance(shape, Node):
        return Node(shape.kind, shape.fields, tuple(_with_words(part, words) for part in shape.parts))
    if shape.kind != "word":
        return shape
    kinds = set(map(type, shape.words))
    if kinds == {str}:
        return Leaf("word", tuple(sorted({*shape.words, *words})))
    if len(kinds) == 1 and hasattr(kind := kinds.pop(), "__members__"):
        return Leaf("word", tuple(kind.__members__.values()))
    raise NotCompilable(
        f"its states or actions are not tuples of one length over numbers and strings: {shape.words[-1]!r}"
    )


def _columns(letter: str, shape: Shape) -> list[str]:
    return [f"{letter}{place}" for place in range(width_of(shape))]


class Compiled:
    """The loops for one class and one shape of state and action. Numba compiles each on its first call."""

    def __init__(self, model: Model, state: Shape, action: Shape) -> None:
        kind, self._continuous = type(model), in_continuous_time(model)
        names = {"actions": "actions", "moves": "events" if self._continuous else "step", "cost_rate": "cost_rate"}
        self._methods = {role: getattr(kind, name) for role, name in names.items() if hasattr(kind, name)}
        if not all(map(inspect.isfunction, self._methods.values())):
            raise NotCompilable("one of its methods is wrapped by a decorator")
        self._kind, self._records = weakref.ref(kind), [*_records(state), *_records(action)]
        self.translation = Translation(kind, self._methods.values(), self._records)
        self.state, self.action = (_with_words(shape, self.translation.words) for shape in (state, action))
        self._forbidding = np.inf if model.objective == "minimize" else -np.inf
        self._expand = self._write_expand()
        self._policies: dict[Any, tuple[Translation, Any]] = {}

    def _shared_parts(self, text: _Text) -> dict[str, str | list[str]]:
        here = (f"states[row, {place}]" for place in range(width_of(self.state)))
        return {
            "read_state": f"state = {text.joined(self.state, here)}",
            "split_action": text.split(self.action, "action", iter(_columns("a", self.action))),
        }

    def _write_expand(self) -> Any:
        text, n, a = _Text(), _columns("n", self.state), _columns("a", self.action)
        text.scope |= {role: self.translation.compiled(method) for role, method in self._methods.items()}
        text.scope |= {
            "NOISE": NOISE,
            "ROUNDING": ROUNDING,
            "LARGEST_COST": LARGEST_COST,
            "FORBIDDING": self._forbidding,
        }
        itself = [f"successors[entries, {i}] = states[row, {i}]" for i in range(len(n))]
        by_rates: dict[str, str | list[str]] = {
            "begin_row": [*itself, "weights[entries] = 0", "entries += 1"],
            "end_row": "cost += cost_rate(model, state, action)" if "cost_rate" in self._methods else "pass",
            "is_valid_total": "total < np.inf",
        }
        parts = self._shared_parts(text) | (by_rates if self._continuous else _IN_PERIODS)
        parts |= {
            "is_not_chosen": "(" + " | ".join(f"(chosen[row, {i}] != {name})" for i, name in enumerate(a)) + ")",
            "split_successor": text.split(self.state, "successor", iter(n)),
            "is_last_successor": " & ".join(f"(successors[entries - 1, {i}] == {name})" for i, name in enumerate(n)),
            "write_successor": [f"successors[entries, {i}] = {name}" for i, name in enumerate(n)],
            "write_action": [f"taken[pairs, {i}] = {name}" for i, name in enumerate(a)],
        }
        return text.function(_EXPAND, "expand", parts)

    def expander(self, model: Model) -> Callable[..., None]:
        """expand(states, chosen, start, stop, *block), for this model's parameters. With no `chosen`, all actions."""
        rows, ints, floats = types.int64[:, ::1], types.int64[::1], types.float64[::1]
        signature = (rows, rows, types.int64, types.int64, ints, ints, rows, floats, ints, rows, floats)
        return _bound_to(self._expand, self.translation, model, signature)

    def chooser(self, model: Model, method: Any, parameters: dict[str, Any]) -> Callable[[Any, Any, int, int], None]:
        """choose(states, chosen, start, stop), which writes the actions of one member of a family."""
        key = (method, tuple(parameters))
        if key not in self._policies or not self._policies[key][0].is_current:
            text, translation = _Text(), Translation(type(model), [method], self._records)
            text.scope["policy"] = translation.compiled(method)
            parts: dict[str, Any] = self._shared_parts(text) | {
                "arguments": ", ".join(f"{name}=parameters[{i}]" for i, name in enumerate(parameters)),
                "write_chosen": [f"chosen[row, {i}] = a{i}" for i, _ in enumerate(leaves(self.action, ""))],
            }
            self._policies[key] = translation, text.function(_CHOOSE, "choose", parts)
        translation, loop = self._policies[key]
        values, rows = tuple(parameters.values()), types.int64[:, ::1]
        choose = _bound_to(loop, translation, model, (rows, values, rows, types.int64, types.int64))
        return lambda states, chosen, start, stop: choose(states, values, chosen, start, stop)


def _bound_to(loop: Any, translation: Translation, model: Model, others: tuple[Any, ...]) -> Callable[..., None]:
    """Compile now, and call the machine code directly, as finding the type of `self` would cost more than a state."""
    try:
        with _lock, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            itself = translation.self_of(model)
            kinds = tuple(each if isinstance(each, types.Type) else numba.typeof(each) for each in (itself, *others))
            code = loop.compile(kinds)
    except Exception as error:
        raise NotCompilable(_reason(error)) from None
    return lambda *arguments: code(itself, *arguments)


def _reason(error: Exception) -> str:
    """The first line of Numba's complaint that says anything, and the last of the user's lines that it names."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line for line in map(str.strip, text.splitlines()) if line and not _PREAMBLE.match(line)]
    places = re.findall(r'File "([^"<]+)", line (\d+)', text)
    where = next((f" ({file.rpartition('/')[2]}, line {line})" for file, line in places if "numba" not in file), "")
    cause = re.sub(r"mdpcheck\d+_", "", lines[0] if lines else type(error).__name__)
    return f"Numba says: {cause[:110].rstrip('.:')}{where}"


def compiled_for(model: Model, state: Shape, action: Shape) -> Compiled:
    """The class's loops for these shapes, which every instance of it shares."""
    try:
        made = _cache.setdefault(type(model), {})
        for (plain_state, plain_action), each in made.items():
            shapes = _with_words(state, each.translation.words), _with_words(action, each.translation.words)
            if shapes == (plain_state, plain_action) and each.translation.is_current:
                return each
        fresh = Compiled(model, state, action)
    except NotCompilable:
        raise
    except Exception as error:
        raise NotCompilable(_reason(error)) from None
    made[fresh.state, fresh.action] = fresh
    return fresh
