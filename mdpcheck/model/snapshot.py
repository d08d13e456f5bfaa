"""A model's class as it stands in this process: its code, and every value that the code can reach.

A snapshot is a pickle in which all that is the user's is held by value, and libraries by name. So it holds whatever the
program read or imported while it started, and whatever was assigned since. The same program in the same state gives
the same bytes in any process, so their hash says whether two runs had one model. A snapshot is never stored.
"""

import dis
import functools
import hashlib
import io
import math
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import resolve_name
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from mdpcheck.model import snapshot_parts
from mdpcheck.model.base import Model, parameters_of
from mdpcheck.model.faults import codes_in
from mdpcheck.model.imports import Imports, find_module, imports_of, is_installed, is_users

Reduction = tuple[Any, ...]
"""What `__reduce__` returns."""
_ATOMS = (str, bytes, int, float, bool, type(None))
_FUNCTION_FIELDS = "__qualname__ __module__ __doc__ __defaults__ __kwdefaults__ __annotations__ __dict__"
_NOT_STATE = {"__builtins__", "__loader__", "__spec__", "__cached__", "__warningregistry__"}
_NOT_STATE |= {"__slotnames__", "__firstlineno__", "_source", "__imports__"}
_OF_THE_PROCESS = (("os", "environ"), ("os", "environb"), ("numpy.random.mtrand", "_rand"), ("random", "_inst"))
_PROTOCOL = 4


@dataclass(frozen=True)
class Snapshot:
    pickled: bytes
    places: tuple[dict[str, Any], ...]
    """The file and lines of each piece of code. They are kept apart, since a notebook's change from run to run."""
    libraries: frozenset[str]
    """The packages that it refers to by name."""
    called: frozenset[str]
    """Those from which its functions have a function or a class directly, as after `from time import time`."""
    constants: frozenset[str]
    """The libraries' plain values that its functions may read, such as math.pi and sys.argv."""
    is_whole: bool
    """False if some object had to be left out."""

    @functools.cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.pickled).hexdigest()

    def restore(self, imports: Imports) -> type[Model]:
        """A new class that shares nothing of the user's with any other. Its methods import through `imports`."""
        places = self.places

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, key: int | str) -> object:
                return places[key] if isinstance(key, int) else imports

        with imports.in_place():
            return Unpickler(io.BytesIO(self.pickled)).load()


class _LimitedStream(io.BytesIO):
    def __init__(self, most_bytes: float) -> None:
        self._most_bytes = most_bytes

    def write(self, data: Any) -> int:
        if self.tell() + len(data) > self._most_bytes:
            raise OverflowError
        return super().write(data)


def snapshot_of(kind: type[Model], most_bytes: float = math.inf) -> Snapshot:
    """Raises OverflowError past `most_bytes`, and whatever pickling a user's object may raise."""
    parameters_of(kind)  # annotations may be text, which only this process can resolve
    stream = _LimitedStream(most_bytes)
    pickler = _Pickler(stream, kind)
    pickler.dump(kind)
    return Snapshot(
        pickled=stream.getvalue(),
        places=tuple(pickler.places),
        libraries=frozenset(pickler.libraries),
        called=frozenset(pickler.called),
        constants=frozenset(pickler.constants),
        is_whole=pickler.is_whole,
    )


def clear_caches(kind: type[Model]) -> None:
    """Empty each `functools.cache` of the user's that the class can reach."""
    pickler = _Pickler(io.BytesIO(), kind)
    pickler.dump(kind)
    for function in pickler.caches:
        function.cache_clear()


@dataclass(frozen=True)
class _Place:
    number: int


@dataclass(frozen=True, eq=False)
class _Globals:
    """The globals of one module. They are restored empty, and each function adds those that it names."""

    names: dict[str, Any]


class _Pickler(pickle._Pickler):
    """The pickler written in Python, since only that one lets sets be sorted and strings go unshared."""

    def __init__(self, stream: io.BytesIO, kind: type[Model]) -> None:
        super().__init__(stream, _PROTOCOL)
        self.places: list[dict[str, Any]] = []
        self.libraries: set[str] = set()
        self.called: set[str] = set()
        self.constants: set[str] = set()
        self.is_whole = True
        self.caches: list[Any] = []
        self._cloudpickle = cloudpickle.Pickler(io.BytesIO(), _PROTOCOL)
        self._globals: dict[int, _Globals] = {}
        self._model_modules = {base.__module__ for base in kind.__mro__ if Model in base.__mro__[1:]}
        self._process = {
            id(getattr(sys.modules[module], name)): (module, name)
            for module, name in _OF_THE_PROCESS
            if hasattr(sys.modules.get(module), name)
        }

    def persistent_id(self, value: object) -> int | str | None:
        if type(value) is _Place:
            return value.number
        return "imports" if value is Imports else None

    def memoize(self, value: Any) -> None:
        """Whether two equal constants are one object is an accident of the run."""
        items = value if type(value) in (tuple, frozenset) else [value]
        if not all(type(item) in _ATOMS for item in items):
            super().memoize(value)  # type: ignore[misc]

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if kind in _ATOMS or kind in (tuple, list, dict):
            return NotImplemented
        if kind in (set, frozenset):
            return kind, (sorted(value, key=repr),)
        if id(value) in self._process:
            return snapshot_parts.attribute, self._process[id(value)]
        if kind is _Globals:
            return snapshot_parts.new_module, (Imports, value.names.get("__name__", ""), value.names.get("__package__"))
        if kind is CellType:
            return _cell(value)
        if kind is CodeType:
            return self._code(value)
        if isinstance(value, ModuleType):
            return self._module(value)
        if self._is_found_by_name(value):
            self.libraries.add(value.__module__.partition(".")[0])
            return NotImplemented
        if kind is FunctionType:
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        try:
            return self._object(value)
        except Exception:
            self.is_whole = False
            return snapshot_parts.Missing, ()

    def _is_library(self, name: object) -> bool:
        module = sys.modules.get(name) if isinstance(name, str) else None
        if module is None or name == "__main__" or name in self._model_modules or is_users(module):
            return False
        return getattr(module, "__spec__", None) is not None

    def _is_found_by_name(self, value: Any) -> bool:
        with suppress(Exception):
            if isinstance(value, type | FunctionType | functools._lru_cache_wrapper) and self._is_library(
                value.__module__
            ):
                path = value.__qualname__.split(".")  # type: ignore[union-attr]
                return functools.reduce(getattr, path, sys.modules[value.__module__]) is value
        return False

    def _globals_of(self, names: dict[str, Any]) -> _Globals:
        return self._globals.setdefault(id(names), _Globals(names))

    def _code(self, code: CodeType) -> Reduction:
        place = {name: getattr(code, name) for name in ("co_filename", "co_firstlineno", "co_linetable")}
        self.places.append(place)
        bare = code.replace(co_filename="", co_firstlineno=1, co_linetable=b"")
        return snapshot_parts.placed, (*self._cloudpickle.dispatch_table[CodeType](bare), _Place(len(self.places) - 1))

    def _module(self, module: ModuleType) -> Reduction:
        is_listed = sys.modules.get(module.__name__) is module or module.__name__ == "importlib"
        if is_listed and self._is_library(module.__name__):
            self.libraries.add(module.__name__.partition(".")[0])
            return snapshot_parts.library, (Imports, module.__name__)
        return (
            snapshot_parts.listed,
            (Imports, self._globals_of(vars(module))),
            _state_in(vars(module)),
            None,
            None,
            snapshot_parts.fill_module,
        )

    def _function(self, function: FunctionType) -> Reduction:
        scope = function.__globals__
        fields = {name: getattr(function, name) for name in _FUNCTION_FIELDS.split()}
        home: ModuleType | _Globals
        if self._is_library(scope.get("__name__")) and vars(sys.modules[scope["__name__"]]) is scope:
            home = sys.modules[scope["__name__"]]
            state: Reduction = (fields, {}, [])
        else:
            home = self._globals_of(scope)
            state = (fields, self._named_globals(function), self._imported_modules(function))
        arguments = (function.__code__, home, function.__name__, function.__closure__)
        return snapshot_parts.new_function, arguments, state, None, None, snapshot_parts.fill_function

    def _named_globals(self, function: FunctionType) -> dict[str, Any]:
        instructions = list(_instructions(function))
        names = dict.fromkeys(each.argval for each in instructions if each.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
        scope = function.__globals__
        if names.keys() & {"globals", "eval", "exec"}:
            named = _state_in(scope)
        else:
            named = {name: scope[name] for name in names if name in scope and name != "__builtins__"}
        for value in named.values():
            if isinstance(value, ModuleType):
                self._note_constants(value.__name__, function)
            elif callable(value):
                owner = getattr(value, "__module__", None) or type(getattr(value, "__self__", value)).__module__
                self.called.add(str(owner).partition(".")[0])
        return named

    def _note_constants(self, library: str, function: FunctionType) -> None:
        if library in sys.modules and not self._is_library(library):
            return
        values = vars(sys.modules[library]) if library in sys.modules else {}
        for name in {name for code in codes_in(function.__code__) for name in code.co_names} & values.keys():
            is_plain = isinstance(values[name], (*_ATOMS, tuple, list, dict))
            if is_plain and not name.startswith("__") and values[name] is not sys.path:
                self.constants.add(f"{library}.{name}")

    def _imported_modules(self, function: FunctionType) -> list[ModuleType]:
        """The user's modules that the function's own import statements would find already run."""
        imports = imports_of(function.__globals__)
        modules = []
        for name in _imported_names(function):
            module = imports.loaded(name) if imports else sys.modules.get(name)
            if module and (is_users(module) or not self._is_library(name)):
                modules.append(module)
                continue
            spec = find_module(name, imports.path if imports else sys.path)
            if name.partition(".")[0] in sys.stdlib_module_names or (spec and is_installed(spec.origin or "")):
                self.libraries.add(name.partition(".")[0])
                self._note_constants(name, function)
            elif imports:  # a module that has yet to run may import any of those that have
                modules += [each for _, each in sorted(imports.modules.items())]
        return modules

    def _class(self, kind: type) -> Reduction:
        """As cloudpickle has it, but in the order of declaration, and with no id to match it to an earlier copy."""
        module = sys.modules.get(kind.__module__)
        registered = cloudpickle.list_registry_pickle_by_value()
        is_to_register = module is not None and not self._is_library(kind.__module__)
        is_to_register = is_to_register and kind.__module__ not in registered
        if is_to_register:
            cloudpickle.register_pickle_by_value(module)
        try:
            reduction = self._cloudpickle.reducer_override(kind)
        finally:
            if is_to_register:
                cloudpickle.unregister_pickle_by_value(module)
        if reduction is NotImplemented or len(reduction) == 2:  # one of the interpreter's own types
            return reduction
        make, (*arguments, _, extra), (members, slots), *rest = reduction
        ordered = {name: members[name] for name in (*vars(kind), *members) if name in members.keys() - _NOT_STATE}
        return make, (*arguments, None, extra), (ordered | {"__qualname__": kind.__qualname__}, slots), *rest

    def _object(self, value: Any) -> Any:
        kind = type(value)
        if kind is functools.cached_property:
            return kind, (value.func,), {"attrname": value.attrname}
        if kind is functools._lru_cache_wrapper:
            self.caches.append(value)
            return snapshot_parts.cached, (value.__wrapped__, value.cache_parameters())
        if kind.__module__.startswith("numba.") and callable(value):  # its own pickle refers to an earlier copy
            if not value._can_compile:
                raise TypeError("it has fixed signatures")
            return snapshot_parts.jitted, (value.py_func, value.targetoptions, value.locals)
        reduce = self._cloudpickle.dispatch_table.get(kind)
        reduction = reduce(value) if reduce else value.__reduce_ex__(_PROTOCOL)
        if isinstance(reduction, str):
            module = pickle.whichmodule(value, reduction)  # type: ignore[attr-defined]
            if not self._is_library(module):
                raise TypeError("it is found by name in a module of the user's")
            self.libraries.add(module.partition(".")[0])
        return reduction


def _instructions(function: FunctionType) -> Iterator[dis.Instruction]:
    for code in codes_in(function.__code__):
        yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")


def _imported_names(function: FunctionType) -> Iterator[str]:
    """The full name of each module in the function's import statements, and of each package above it."""
    instructions = list(_instructions(function))
    for level, statement in zip(instructions, instructions[2:], strict=False):
        if statement.opname == "IMPORT_NAME":
            with suppress(ImportError):
                name = resolve_name("." * level.argval + statement.argval, function.__globals__.get("__package__"))
                parts = name.split(".")
                yield from (".".join(parts[: count + 1]) for count in range(len(parts)))


def _state_in(names: dict[str, Any]) -> dict[str, Any]:
    state = {name: value for name, value in names.items() if name not in _NOT_STATE}
    if "__path__" in state:
        state["__path__"] = list(map(os.fspath, state["__path__"]))
    return state


def _cell(cell: CellType) -> Reduction:
    try:
        return snapshot_parts.new_cell, (), (cell.cell_contents,), None, None, snapshot_parts.fill_cell
    except ValueError:  # it is empty
        return snapshot_parts.new_cell, ()
