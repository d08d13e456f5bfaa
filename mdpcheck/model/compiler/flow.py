"""Branches and loops. Where paths meet, a variable gets the least kind that holds its value on each of them.

A variable that has no such kind is forgotten, so that a model which goes on to read it does not compile.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn, Self

from mdpcheck.model.compiler.code import Code, Flag, Unreachable
from mdpcheck.model.compiler.kinds import UNBOUND, Kind, NotCompilable, width
from mdpcheck.model.compiler.values import NONE, Known, Value, common_kind, from_cells, to_cells

_UNBOUND = Known(UNBOUND, is_literal=True)
_RESULT = object()
Variables = dict[Hashable, Value]
Path = Callable[[], Value | None]


def _changes(names: Iterable[Hashable], paths: list[Variables]) -> dict[Hashable, Kind | None]:
    """The kind of each of these variables whose value depends on the path, or None if it has no kind."""
    changes: dict[Hashable, Kind | None] = {}
    for name in names:
        values = [variables.get(name, _UNBOUND) for variables in paths]
        if any(value is not values[0] for value in values):
            try:
                changes[name] = common_kind(values)
            except NotCompilable:
                if name is _RESULT:
                    raise
                changes[name] = None
    return changes


class _Meeting:
    """A block that several paths lead to, and the local cells in which they pass it the variables that change."""

    def __init__(self, code: Code, changes: dict[Hashable, Kind | None]) -> None:
        self._code = code
        self._changes = changes
        self._locals = {name: [code.new_local() for _ in range(width(kind))] for name, kind in changes.items()}
        self._block = code.new_block()

    def go_there(self) -> None:
        code = self._code
        for name, kind in self._changes.items():
            if kind is not None:
                code.store_all(self._locals[name], to_cells(code, code.variables.get(name, _UNBOUND), kind))
        code.go_to(self._block)

    def load_variables(self) -> None:
        code = self._code
        code.variables = {name: value for name, value in code.variables.items() if name not in self._changes}
        for name, kind in self._changes.items():
            if kind is not None:
                code.variables[name] = from_cells(kind, list(map(code.load, self._locals[name])))


class Junction:
    """The end of a `with` block, at which the paths through it meet. Each brings a `result`, by default None."""

    result: Value

    def __init__(self, code: Code) -> None:
        self._code = code
        self._paths: list[tuple[str, Variables]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> bool:
        if error is None:
            self._arrive(self._code.block, NONE)
        elif error is not Unreachable:
            return False
        self.meet()
        return True

    def _arrive(self, block: str, result: Value) -> None:
        self._paths.append((block, self._code.variables | {_RESULT: result}))

    def jump(self, result: Value = NONE) -> NoReturn:
        self._arrive(self._code.block, result)
        raise Unreachable

    def leave_unless(self, flag: Flag, result: Value = NONE) -> None:
        """Come here if the flag is false, and otherwise carry on."""
        if isinstance(flag, str):
            self._arrive(self._code.fork(flag), result)
        elif not flag:
            self.jump(result)

    def leave_if(self, flag: Flag, result: Value = NONE) -> None:
        self.leave_unless(self._code.negate(flag), result)

    def meet(self) -> None:
        """Join the paths that have not been discarded, and carry on from here."""
        code = self._code
        paths = [(block, variables) for block, variables in self._paths if block in code.blocks]
        if not paths:
            raise Unreachable
        names = dict.fromkeys(name for _, variables in paths for name in variables)
        meeting = _Meeting(code, _changes(names, [variables for _, variables in paths]))
        for block, variables in paths:
            code.block = block
            code.variables = variables
            meeting.go_there()
        meeting.load_variables()
        self.result = code.variables.pop(_RESULT)


def branch(code: Code, flag: Flag, if_true: Path, if_false: Path = lambda: None) -> Value:
    """Write an `if`, and return its result. A flag that is known leaves only one path."""
    if isinstance(flag, bool):
        return (if_true() if flag else if_false()) or NONE
    before = dict(code.variables)
    false = code.fork(flag)
    with Junction(code) as end:
        with suppress(Unreachable):
            end.jump(if_true() or NONE)
        code.block = false
        code.variables = before
        end.jump(if_false() or NONE)
    return end.result


@contextmanager
def when(code: Code, flag: str) -> Iterator[None]:
    """The code that a `with` block writes runs only if the flag is true."""
    with Junction(code) as end:
        end.leave_unless(flag)
        yield


def loop(code: Code, turn: Callable[[Junction], object]) -> None:
    """Write `turn(end)` as a loop, which it leaves through `end`.

    The first attempt assumes that no variable changes. It is written again until the kinds at its end are those at
    its start.
    """
    undo = code.checkpoint()
    assumed: dict[Hashable, Kind | None] = {}
    while True:
        end = Junction(code)
        head = _Meeting(code, assumed)
        head.go_there()
        head.load_variables()
        at_head = dict(code.variables)
        code.count_turn()
        try:
            turn(end)
        except Unreachable:
            break
        changes = _changes(at_head, [at_head, code.variables])
        if changes.items() <= assumed.items():
            head.go_there()
            break
        assumed |= changes
        undo()
    end.meet()
