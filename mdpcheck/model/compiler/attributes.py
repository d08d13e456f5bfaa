"""Reading an attribute: of the model, of a state, of a module, or of any object that keeps it in the standard way."""

import enum
import inspect
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from types import MemberDescriptorType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from mdpcheck.model.compiler import comparisons, kinds, sequences
from mdpcheck.model.compiler.code import Code
from mdpcheck.model.compiler.kinds import NotCompilable
from mdpcheck.model.compiler.values import NONE, Known, Record, Routine, Stream, Value, constant, present

_MISSING = object()
_STANDARD_LOOKUPS = [each.__getattribute__ for each in (object, type, tuple, ModuleType, SimpleNamespace)]


class Site(NamedTuple):
    """An expression that is being translated."""

    code: Code
    node: Hashable
    call: Callable[..., Value]
    """Writes a call, given the values of any function and of its arguments."""


def attribute(site: Site, owner: Value, name: str) -> Value:
    owner = present(site.code, owner)
    found = None
    if isinstance(owner, Record):
        found = _of_record(site, owner, name)
    elif isinstance(owner, Known):
        found = _of_object(site, owner, name)
    elif sequences.is_list(owner):
        found = _of_list(site.code, owner, name)
    if found is None:
        raise NotCompilable(f"it uses .{name}")
    return found


def of_class(site: Site, owner: Value, cls: type, member: Any) -> Value | None:
    """A member of a class, as its instance `owner` sees it."""
    if type(member) is property:
        return site.call(Known(member.fget), owner)
    if type(member) is staticmethod:
        return Known(member.__func__)
    if type(member) is classmethod:
        return Known(member.__get__(None, cls))
    if inspect.isfunction(member):
        return Routine(partial(site.call, Known(member), owner))
    return None if member is _MISSING or hasattr(type(member), "__get__") else constant(member)


def replaced(record: Value, /, **changes: Value) -> Record:
    """What `_replace` and `dataclasses.replace` give."""
    names = kinds.fields_of(record.cls) if isinstance(record, Record) else None
    if not isinstance(record, Record) or names is None or not changes.keys() <= set(names):
        raise NotCompilable(f"it replaces {', '.join(changes)}, which is no field")
    return Record(record.cls, [changes.get(name, part) for name, part in zip(names, record.parts, strict=True)])


def _of_record(site: Site, record: Record, name: str) -> Value | None:
    names = kinds.fields_of(record.cls) or ()
    if name in names:
        return record.parts[names.index(name)]
    if name == "_replace" and names and sequences.is_tuple(record):
        return Routine(partial(replaced, record))
    if name in getattr(record.constant, "__dict__", ()):
        return constant(vars(record.constant)[name])
    member = next((vars(base)[name] for base in record.cls.__mro__ if name in vars(base)), _MISSING)
    return of_class(site, record, record.cls, member)


def _of_list(code: Code, target: Value, name: str) -> Value | None:
    def append(*arguments: Value, **keywords: Value) -> Value:
        code.require(len(arguments) == 1 and not keywords)
        sequences.extend(code, target, Record(tuple, arguments) if name == "append" else arguments[0])
        return NONE

    return Routine(append) if name in ("append", "extend") else None


def _of_dict(code: Code, table: dict[Any, Any], name: str) -> Value | None:
    def get(*arguments: Value, **keywords: Value) -> Value:
        code.require(len(arguments) in (1, 2) and not keywords)
        return comparisons.look_up(code, table, arguments[0], lambda: [*arguments, NONE][1])

    def view(*arguments: Value, **keywords: Value) -> Value:
        code.require(not arguments and not keywords)
        items = constant(tuple(getattr(table, name)()))
        return Stream(partial(sequences.for_each, code, items), is_iterator=False)

    if name == "get":
        return Routine(get)
    return Routine(view) if name in ("keys", "values", "items") else None


def _of_object(site: Site, owner: Known, name: str) -> Value | None:
    value = owner.value
    cls: Any = type(value)
    if cls is dict:
        return _of_dict(site.code, value, name)
    if cls is ModuleType:
        return constant(vars(value)[name]) if name in vars(value) else None
    if cls is np.ndarray:
        return constant(getattr(value, name)) if name in ("shape", "size") else None
    if isinstance(value, enum.Enum) and type(inspect.getattr_static(cls, name, None)) is enum.property:
        return constant(getattr(value, name)) if name in ("name", "value") else None
    if cls is enum.EnumType and name in value.__members__:
        return Known(value[name])
    if cls.__getattribute__ not in _STANDARD_LOOKUPS:
        return None
    member = inspect.getattr_static(value, name, _MISSING)
    if cls is type and inspect.isfunction(member):
        return Known(member)
    if cls is type:
        return None if type(member) is property else of_class(site, owner, value, member)
    if getattr(value, "__dict__", {}).get(name, None) is member and not isinstance(value, type):
        return constant(member)
    if type(member) in (cached_property, MemberDescriptorType):
        return constant(getattr(value, name))
    return None if isinstance(value, type) else of_class(site, owner, cls, member)
