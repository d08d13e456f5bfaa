"""The imports of one model's program, kept apart from those of any other.

importlib finds and runs every module. But Python has one `sys.path` and one `sys.modules`, while two programs may each
have a `helper.py`. So a program's code has an `__import__` of its own, which puts its path and its modules in place.
"""

import builtins
import importlib
import os
import sys
import sysconfig
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib.machinery import BuiltinImporter, FrozenImporter, ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, Protocol

_PACKAGE = Path(__file__).parents[1]
_lock = threading.RLock()


@cache
def is_installed(file: str) -> bool:
    """Whether a file belongs to Python, to mdpcheck outside its catalogue, or to an installed library."""
    if file.startswith("<"):
        return file.startswith("<frozen")
    path = Path(os.path.abspath(file))
    if path.is_relative_to(_PACKAGE):
        return not path.is_relative_to(_PACKAGE / "catalog")
    if path.is_relative_to(sysconfig.get_path("stdlib")) or {"site-packages", "dist-packages"} & set(path.parts):
        return True
    return any(map(_is_distribution, (path, *path.parents)))


@cache
def _is_distribution(path: Path) -> bool:
    """Whether pip put this package here, as it does anywhere with --target."""
    with suppress(OSError):
        return path.name.isidentifier() and any(path.parent.glob(f"{path.name}-*.dist-info"))
    return False


def location_of(module: object) -> str | None:
    """A module's file, or the first folder of a namespace package."""
    names = vars(module) if issubclass(type(module), ModuleType) else {}
    with suppress(KeyError, TypeError, AttributeError):  # a namespace package looks its parent up in sys.modules
        return names.get("__file__") or next(iter(names.get("__path__", ())), None)
    return None


def is_users(module: object) -> bool:
    """Whether it is a module of Python source that the user may edit."""
    location = location_of(module)
    if not isinstance(location, str) or location.endswith((".so", ".pyd")):
        return False
    return not is_installed(location)


class _Loader(SourceFileLoader):
    """Runs a module for one program. It ignores cached bytecode, which misses an edit made in the same second."""

    def __init__(self, name: str, path: str, imports: "Imports") -> None:
        super().__init__(name, path)
        self._imports = imports

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._imports.builtins
        super().exec_module(module)


class _Reuse:
    """A loader that gives a module which has already run."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = self._module


class Observer(Protocol):
    def searched(self, name: str) -> None:
        """Told of each module that is looked for, and is not an installed one."""

    def stand_in(self, library: ModuleType) -> ModuleType:
        """What the program is given for a module that it imports."""


class Imports:
    """The search path and the modules of one program.

    `path` comes before `sys.path`. With `folder`, a module that the caller has already imported is shared with the
    program, unless its file lies directly in that folder. Every other module of the user's is run afresh.
    """

    def __init__(self, path: Sequence[str], folder: str | None = None, observer: Observer | None = None) -> None:
        self.modules: dict[str, ModuleType] = {}
        self.builtins = vars(builtins) | {"__import__": self._import}
        self._before = list(path)
        self._after: list[str] = []
        self._folder = folder
        self._observer = observer
        self._outer_path: list[str] | None = None
        self._outer_modules: dict[str, ModuleType] = {}
        self._results: dict[tuple[object, ...], ModuleType] = {}
        self._shadows: dict[str, ModuleType] = {}
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(import_module=self._import_module, __getattr__=partial(getattr, importlib))

    @property
    def path(self) -> list[str]:
        return [*self._before, *sys.path, *self._after]

    def new_module(self, name: str) -> ModuleType:
        """An empty module whose code will import through this program."""
        module = ModuleType(name)
        vars(module)["__builtins__"] = self.builtins
        return module

    def as_given(self, module: ModuleType) -> ModuleType:
        """A module as the program gets it. Its `importlib.import_module` must look where its import statements do."""
        if module is importlib:
            return self._importlib
        return self._observer.stand_in(module) if self._observer else module

    def loaded(self, name: str) -> ModuleType | None:
        """The user's module that importing `name` would give without running a file."""
        own = self._shadows.get(name) or self.modules.get(name)
        return own or self._shared(sys.modules.get(name), find_module(name, self.path))

    @contextmanager
    def in_place(self) -> Iterator[None]:
        """Inside, `sys.path` and the user's part of `sys.modules` are this program's."""
        with _lock:
            if self._outer_path is not None:
                yield
                return
            outer_path = list(sys.path)
            self._outer_path = outer_path
            self._outer_modules = _take_users_modules()
            sys.modules.update(self.modules)
            sys.path[:] = self.path
            sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                self.modules |= _take_users_modules()
                sys.modules.update(self._outer_modules)
                self.publish()
                first = next((i for i, entry in enumerate(sys.path) if entry in outer_path), 0)
                self._before = [*sys.path[:first], *(entry for entry in self._before if entry in outer_path)]
                self._after = [entry for entry in sys.path[first:] if entry not in (*outer_path, *self._before)]
                sys.path[:] = outer_path
                self._outer_path = None

    def publish(self) -> None:
        """Put the modules in `sys.modules`, where pickle looks for them, unless the caller imported one so named."""
        for name, module in self.modules.items():
            top = sys.modules.get(name.partition(".")[0])
            if top is None or _is_a_programs(top):
                sys.modules[name] = module

    def withdraw(self) -> None:
        """Undo `publish`."""
        with _lock:
            for name, module in self.modules.items():
                if sys.modules.get(name) is module:
                    del sys.modules[name]

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        """As a finder on `sys.meta_path`."""
        if name in sys.stdlib_module_names:  # a library that imports queue does not mean the user's queue.py
            return PathFinder.find_spec(name, [entry for entry in sys.path if is_installed(entry)])
        later = sys.meta_path[sys.meta_path.index(PathFinder) :]
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in later)), None)
        if spec and is_installed(spec.origin or next(iter(spec.submodule_search_locations or ()), "<frozen>")):
            return spec
        if self._observer:
            self._observer.searched(name)
        if target is None and (shared := self._shared(self._outer_modules.get(name), spec)):
            return ModuleSpec(name, _Reuse(shared))  # type: ignore[arg-type]
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.origin, self)
        elif spec and not spec.origin:
            spec.loader = _Reuse(self._namespace_package(spec))  # type: ignore[assignment]
        return spec

    def _namespace_package(self, spec: ModuleSpec) -> ModuleType:
        """With its folders fixed, as importlib would look for them again on another program's path."""
        module = self.new_module(spec.name)
        spec.submodule_search_locations = list(spec.submodule_search_locations or ())
        vars(module).update(__path__=spec.submodule_search_locations, __package__=spec.name, __spec__=spec)
        return module

    def _shared(self, module: ModuleType | None, spec: ModuleSpec | None) -> ModuleType | None:
        """The caller's module, if the program is to have it in place of the one that `spec` describes."""
        if self._folder is None or module is None or not is_users(module) or _is_a_programs(module):
            return None
        if spec is None:
            return module
        is_same_file = spec.origin is not None and spec.origin == location_of(module)
        return module if is_same_file and Path(str(spec.origin)).parent != Path(self._folder) else None

    def _shadow(self, name: str) -> ModuleType | None:
        """The user's file with the name of a library. It comes first, but must not replace that library for others."""
        is_taken = name in sys.stdlib_module_names or (name in sys.modules and not is_users(sys.modules[name]))
        if name in self._shadows or not is_taken or BuiltinImporter.find_spec(name) or FrozenImporter.find_spec(name):
            return self._shadows.get(name)
        file = os.path.join(self._folder or "", f"{name}.py")
        if self._folder is None or not os.path.isfile(file) or file in map(location_of, self.modules.values()):
            return None
        spec = spec_from_file_location(name, file, loader=_Loader(name, file, self))
        assert spec and spec.loader
        self._shadows[name] = module_from_spec(spec)
        spec.loader.exec_module(self._shadows[name])
        return self._shadows[name]

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """The program's `__import__`. A method may run the same statement in every state, so results are kept."""
        key = (name, tuple(fromlist or ()), level, (globals or {}).get("__package__"))
        if key in self._results:
            return self._results[key]
        if name in self.modules and name in sys.stdlib_module_names:
            return self.modules[name]
        with self.in_place():
            module = None if level else self._shadow(name)
            module = module or builtins.__import__(name, globals, locals, fromlist, level)
        module = self.as_given(module)
        if self._outer_path is None:  # while the program is starting, its modules may be half run
            self._results[key] = module
        return module

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        if name in self.modules:
            return self.modules[name]
        with self.in_place():
            return self.as_given(importlib.import_module(name, package))


def imports_of(namespace: Mapping[str, Any]) -> Imports | None:
    """The program that a module's globals belong to. None for a module that Python imported itself."""
    names = namespace.get("__builtins__")
    owner = getattr(names.get("__import__"), "__self__", None) if isinstance(names, dict) else None
    return owner if isinstance(owner, Imports) else None


def _is_a_programs(module: ModuleType) -> bool:
    return imports_of(getattr(module, "__dict__", {})) is not None


def _take_users_modules() -> dict[str, ModuleType]:
    """Remove them from `sys.modules`, and return them."""
    everything = dict(sys.modules)
    tops = {name for name, module in everything.items() if "." not in name and is_users(module)}
    tops -= {"__main__", "__mp_main__"}
    return {name: sys.modules.pop(name) for name in everything if name.partition(".")[0] in tops}


def find_module(name: str, path: Sequence[str]) -> ModuleSpec | None:
    """Where a module would be found on `path`. No package is run on the way."""
    spec = None
    for part in name.split("."):
        spec = PathFinder.find_spec(part, path)
        if spec is None:
            return None
        if spec.origin is None:
            folders = (os.path.join(entry, part) for entry in path)
            spec.submodule_search_locations = list(filter(os.path.isdir, folders))
        path = spec.submodule_search_locations or []
    return spec
