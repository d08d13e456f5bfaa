"""Giving a user's methods to Numba as they stand.

`self` becomes a named tuple of the parameters and properties that the methods read, and the helpers that they call
are attached to it. So are the methods of the state's own NamedTuple, with `_replace`. Plain functions that they call
are compiled too. Numba attaches a method to all named tuples at once, so each gets a name that nothing else has.
"""

import inspect
import itertools
import types as python
from collections import namedtuple
from collections.abc import Iterable
from typing import Any

import numba
import numpy as np
from numba import extending, types

from mdpcheck.model.base import Model, parameters_of
from mdpcheck.model.faults import codes_in
from mdpcheck.model.idioms import plain_code
from mdpcheck.model.overflow import CheckedCompiler

OPTIONS: dict[str, Any] = {"boundscheck": True, "pipeline_class": CheckedCompiler, "no_cfunc_wrapper": True}
_INNER = {"no_cpython_wrapper": True, "forceinline": True}
_LONGEST_TUPLE = 32
_serials = itertools.count()


def _names(function: Any) -> list[str]:
    return [name for code in codes_in(function.__code__) for name in code.co_names]


def _strings(function: Any) -> list[str]:
    constants = [each for code in codes_in(function.__code__) for each in code.co_consts]
    constants += [item for each in constants if isinstance(each, tuple | frozenset) for item in each]
    return [each for each in constants if isinstance(each, str) and each is not function.__doc__]


def _outside(function: Any) -> dict[str, Any]:
    """The globals that a function names, and the variables that it closes over."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    named = {name: function.__globals__[name] for name in _names(function) if name in function.__globals__}
    return named | {name: cell.cell_contents for name, cell in cells}


def _fingerprint(value: Any) -> Any:
    """What must stay the same for compiled code that froze this value to stay right."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    return repr(value) if isinstance(value, list | tuple | dict | float | int | str) else id(value)


def as_data(value: Any) -> Any:
    """A value in a form that Numba can hold."""
    if type(value) is dict and value:
        held = numba.typed.Dict()
        floats = any(isinstance(item, float) for item in value.values())
        for key, item in value.items():
            held[key] = float(item) if floats else as_data(item)
        return held
    if type(value) in (list, tuple, range):
        items = [as_data(item) for item in value]
        if not items or not all(isinstance(item, int | float) for item in items):
            return tuple(items)
        if any(isinstance(item, float) for item in items):
            items = [float(item) for item in items]
        if len(items) <= _LONGEST_TUPLE:
            return tuple(items)
        array = np.array(items)
        array.flags.writeable = False  # which tells our compiler not to let + or == treat it as an array
        return array
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        return value.astype(np.int64)
    return value


class Translation:
    """Some methods of one class, and all that they name."""

    def __init__(self, kind: type[Model], entries: Iterable[Any], records: Iterable[Any]) -> None:
        """`records` are the NamedTuples of the states and actions."""
        self._kind, self._records = kind, list(dict.fromkeys(records))
        self._prefix = f"mdpcheck{next(_serials)}_"
        self._data: list[str] = []
        self._helpers: dict[str, Any] = {}
        self._frozen: dict[Any, dict[str, Any]] = {}
        self._copies: dict[Any, Any] = {}
        self.words: list[str] = []
        """The strings in the code, any of which may turn up in a state or an action."""
        for function in entries:
            self._follow(function)
        self._holder: Any = namedtuple("Parameters", ["model_", *map(self._renamed, self._data)])  # type: ignore[misc]
        for name, helper in self._helpers.items():
            self._attach(name, helper)
        self._attach_replace()

    @property
    def is_current(self) -> bool:
        """Numba freezes globals, and in a notebook they change."""
        return all(
            {name: _fingerprint(value) for name, value in _outside(function).items()} == held
            for function, held in self._frozen.items()
        )

    def self_of(self, model: Model) -> Any:
        """What the compiled methods take for `self`."""
        return self._holder(0, *(as_data(getattr(model, name)) for name in self._data))

    def compiled(self, function: Any) -> Any:
        """One of the entries, or a function that they call. It is compiled when compiled code first calls it."""
        if function not in self._copies:
            scope: dict[str, Any] = {"__builtins__": __builtins__}
            cells = [python.CellType() for _ in function.__closure__ or ()]
            code = self._with_new_names(plain_code(function))
            copy = python.FunctionType(code, scope, function.__name__, function.__defaults__, tuple(cells))
            copy.__module__ = __name__
            self._copies[function] = numba.njit(**OPTIONS, **_INNER)(copy)
            outside = {name: self._as_constant(value) for name, value in _outside(function).items()}
            scope.update({self._renamed(name): value for name, value in outside.items()}, __name__=__name__)
            for name, cell in zip(code.co_freevars, cells, strict=True):
                cell.cell_contents = outside[name]
        return self._copies[function]

    def _follow(self, function: Any) -> None:
        if function in self._frozen:
            return
        outside = _outside(function)
        self._frozen[function] = {name: _fingerprint(value) for name, value in outside.items()}
        self.words += _strings(function)
        for name in _names(function):
            if name not in self._data and name not in self._helpers and not name.startswith("__"):
                self._follow_name(name)
        for value in outside.values():
            if inspect.isfunction(value):
                self._follow(value)

    def _follow_name(self, name: str) -> None:
        member = inspect.getattr_static(self._kind, name, None)
        if name in parameters_of(self._kind):
            self._data.append(name)
        elif inspect.isfunction(member) or isinstance(member, staticmethod):
            if name not in vars(Model):
                self._helpers[name] = member
        elif member is not None:  # a constant or a property, which has one value as the model is frozen
            self._data.append(name)
        elif name not in ("_replace", "_asdict"):
            for record in self._records:
                if inspect.isfunction(member := vars(record).get(name)) or isinstance(member, property):
                    self._helpers[name] = member
        if name in self._helpers:
            self._follow(_function_of(self._helpers[name]))

    def _renamed(self, name: str) -> str:
        private = name.startswith("_") and (name in self._data or name == "_replace")
        return self._prefix + name if private or name in self._helpers else name

    def _with_new_names(self, code: python.CodeType) -> python.CodeType:
        constants = [self._with_new_names(each) if inspect.iscode(each) else each for each in code.co_consts]
        return code.replace(co_names=tuple(map(self._renamed, code.co_names)), co_consts=tuple(constants))

    def _as_constant(self, value: Any) -> Any:
        if inspect.isfunction(value):
            return self.compiled(value)
        return value if isinstance(value, dict) else as_data(value)

    def _attach(self, name: str, helper: Any) -> None:
        function = _function_of(helper)
        arguments = inspect.signature(function).parameters
        defaults = {each: argument.default for each, argument in arguments.items()}
        head = [
            each if default is inspect.Parameter.empty else f"{each}=defaults_[{each!r}]"
            for each, default in defaults.items()
        ]
        if isinstance(helper, staticmethod):
            head.insert(0, "self_")
        scope = {"call_": self.compiled(function), "defaults_": defaults}
        typer = eval(f"lambda {', '.join(head)}: lambda {', '.join(head)}: call_({', '.join(arguments)})", scope)
        register = extending.overload_attribute if isinstance(helper, property) else extending.overload_method
        register(types.BaseNamedTuple, self._renamed(name), jit_options=dict(_INNER))(typer)

    def _attach_replace(self) -> None:
        names = list(dict.fromkeys(name for record in self._records for name in record._fields))
        head = ", ".join(["self_", *(f"{name}=None" for name in names)])

        def implementation(subject: Any, *kinds: Any) -> Any:
            absent = types.Omitted | types.NoneType | None
            given = [name for name, kind in zip(names, kinds, strict=True) if not isinstance(kind, absent)]
            fields = [name if name in given else f"self_.{name}" for name in subject.fields]
            return eval(f"lambda {head}: record_({', '.join(fields)})", {"record_": subject.instance_class})

        typer = eval(f"lambda {head}: implementation_(self_, {', '.join(names)})", {"implementation_": implementation})
        extending.overload_method(types.BaseNamedTuple, self._renamed("_replace"), jit_options=dict(_INNER))(typer)


def _function_of(helper: Any) -> Any:
    return helper.fget if isinstance(helper, property) else getattr(helper, "__func__", helper)
