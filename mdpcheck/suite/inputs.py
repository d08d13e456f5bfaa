"""What a model reads from outside while it is being solved: files, folders, modules and environment variables.

Each input has a name such as "file rent.txt", and is stored with a hash of what it held. Python's audit events report
most of them. It has none for `os.environ`, `os.stat` and `os.getcwd`, so those are wrapped while a model is watched.
"""

import decimal
import hashlib
import os
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, wraps
from importlib.util import find_spec
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

import numpy as np

from mdpcheck.model.imports import Imports, find_module, imports_of, is_installed

_UNTRACEABLE_EVENTS = (
    *("subprocess.", "os.system", "os.exec", "os.fork", "os.posix_spawn", "os.spawn", "_thread.start"),
    *("socket.", "sqlite3.connect", "ctypes.dlopen", "builtins.input", "winreg."),
)
_LIMITS = "/sys/fs/cgroup/"  # pandas counts the cores there, and they differ between the machines of a cluster
_WRAPPED = {"stat": "file", "access": "file", "getcwd": "directory"}
_UNTRACEABLE_MODULES = {"time", "datetime", "random", "secrets", "uuid", "ctypes", "dbm", "shelve", "sqlite3"}
_TRACEABLE_LIBRARIES = {"numpy", "scipy", "pandas", "numba", "flint", "pydantic", "pydantic_core"}
"""They have compiled code, but open their files through Python."""


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()[:32]


def _content(path: str) -> str:
    """The hash of a regular file, or a word for what else is at the path."""
    if os.path.isdir(path):
        return "folder"
    if not os.path.isfile(path):
        return "special" if os.path.exists(path) else "absent"
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:32]


def state_of(name: str, path: Sequence[str]) -> str:
    """A hash of what an input holds now. Modules are looked for on `path`."""
    kind, _, subject = name.partition(" ")
    try:
        match kind:
            case "file":
                return _content(subject)
            case "folder":
                return _hash(sorted(set(os.listdir(subject)) - {"__pycache__"}))
            case "variable":
                return _hash(os.environ.get(subject))
            case "directory":
                return _hash(os.getcwd())
            case "arithmetic":
                return _hash((decimal.getcontext().prec, decimal.getcontext().rounding, np.geterr()))
            case "constant":
                module, _, attribute = subject.rpartition(".")
                return _hash(getattr(sys.modules[module], attribute))
            case _:
                spec = find_module(subject, path)
                return "absent" if spec is None else _hash((spec.origin, _content(spec.origin or "")))
    except (OSError, ValueError, KeyError, AttributeError):
        return "unreadable"


class Inputs:
    """The inputs that one instance has read so far. It implements `Observer`, to see the model's imports.

    `untraceable` names the libraries whose own reading is not seen here.
    """

    def __init__(self, path: Sequence[str], untraceable: Collection[str]) -> None:
        self.states: dict[str, str] = {}
        self.is_complete = True
        """False once the model has read something that cannot be looked at again, such as a socket."""
        self._path = path
        self._untraceable = untraceable

    def add(self, name: str) -> None:
        if name not in self.states:
            self.states[name] = state_of(name, self._path)
        if self.states[name] == "special":
            self.is_complete = False

    def searched(self, name: str) -> None:
        if _is_called_by_model():
            self.add(f"module {name}")

    def stand_in(self, library: ModuleType) -> ModuleType:
        """An untraceable library counts once it is used, so a helper may keep its plots and its stopwatch."""
        if library.__name__.partition(".")[0] not in self._untraceable:
            return library

        def attribute(name: str) -> object:
            if not name.startswith("__"):
                self.is_complete = False
            return getattr(library, name)

        module = ModuleType(library.__name__)
        vars(module)["__getattr__"] = attribute
        return module


class _Watch(threading.local):
    inputs: Inputs | None = None


_watch = _Watch()
_lock = threading.Lock()
_watchers: list[Inputs] = []
_originals = {name: getattr(os, name) for name in _WRAPPED}


def _is_called_by_model(*, but_not_to_import: bool = False) -> bool:
    """Whether the user's code led here, and not the solver, the compiler, or a library that is being imported."""
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_code is not watched.__code__:
        file = frame.f_code.co_filename
        module = str(frame.f_globals.get("__name__"))
        is_import = module == Imports.__module__ or frame.f_code.co_name == "_find_and_load"
        if module.startswith("numba.") or (but_not_to_import and is_import):
            return False
        if imports_of(frame.f_globals) or not (is_installed(file) or file == "<string>"):  # as in any dataclass
            return True
        if frame.f_code.co_name == "<module>":
            return False
        frame = frame.f_back
    return False


def _note(kind: str | None, subject: object = "") -> None:
    """Record a read by the model that this thread is solving. With no kind, it is one that cannot be traced."""
    inputs = _watch.inputs
    if inputs is None or isinstance(subject, int):  # a descriptor was seen when it was opened
        return
    _watch.inputs = None  # what is read from here on is not the model's doing
    try:
        name = os.fsdecode(subject) if isinstance(subject, str | bytes | os.PathLike) else "."
        if f"{kind} {name}" in inputs.states or not _is_called_by_model(but_not_to_import=True):
            return
        if kind is None:
            inputs.is_complete = False
        elif kind not in ("file", "folder") or not (is_installed(os.path.abspath(name)) or name.startswith(_LIMITS)):
            inputs.add(f"{kind} {name}")
    finally:
        _watch.inputs = inputs


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if _watch.inputs is None:
        return
    if event == "open":
        if not arguments[2] & (os.O_WRONLY | os.O_TRUNC):
            _note("file", arguments[0])
    elif event in ("os.listdir", "os.scandir"):
        _note("folder", arguments[0])
    elif event.startswith(_UNTRACEABLE_EVENTS):
        _note(None)


class _Environment(os._Environ):  # type: ignore[type-arg]
    def __getitem__(self, name: Any) -> Any:
        _note("variable", name)
        return super().__getitem__(name)

    def __iter__(self) -> Iterator[Any]:
        _note(None)
        return super().__iter__()


def _noting(function: Callable[..., Any], kind: str) -> Callable[..., Any]:
    @wraps(function)
    def wrapper(*arguments: Any, **named: Any) -> Any:
        _note(kind, *arguments[:1])
        return function(*arguments, **named)

    return wrapper


@cache
def _add_audit_hook() -> None:
    """Cached, so that the hook is added once: it cannot be removed."""
    sys.addaudithook(_audit)


def watched(inputs: Inputs, work: Callable[[], Any]) -> Any:
    """Call `work` and return its result. What the user's code reads meanwhile is added to `inputs`.

    A Dask worker may solve several instances at once, so the last to finish unwraps `os`.
    """
    environments = [getattr(os, name) for name in ("environ", "environb") if hasattr(os, name)]
    with _lock:
        _add_audit_hook()
        _watchers.append(inputs)
        vars(os).update({name: _noting(_originals[name], kind) for name, kind in _WRAPPED.items()})
        for environment in environments:
            environment.__class__ = _Environment
    try:
        _watch.inputs = inputs
        return work()
    finally:
        _watch.inputs = None
        with _lock:
            _watchers.remove(inputs)
            if not _watchers:
                vars(os).update(_originals)
                for environment in environments:
                    environment.__class__ = os._Environ


def _library_files(name: str, path: Sequence[str]) -> list[Path]:
    """The files of an installed package, other than Python's own and mdpcheck."""
    if name in sys.stdlib_module_names or name == "mdpcheck" or not name.isidentifier():
        return []
    try:
        spec = find_module(name, path) or find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    folders = spec.submodule_search_locations
    if folders is None:
        return [Path(spec.origin)] if spec.origin and is_installed(spec.origin) else []
    files = (file for folder in filter(is_installed, folders) for file in Path(folder).rglob("*.*"))
    return sorted(file for file in files if "__pycache__" not in file.parts and file.is_file())


def library_stamp(name: str, path: Sequence[str]) -> str:
    """Changes when an installed package is upgraded or edited."""
    return _hash([(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in _library_files(name, path)])


def is_traceable(library: str, path: Sequence[str]) -> bool:
    """Whether all that a library reads for its caller is seen here. A clock is not, nor a file opened from C."""
    if library in _TRACEABLE_LIBRARIES:
        return True
    is_compiled = any(file.suffix in (".so", ".pyd") for file in _library_files(library, path))
    return not is_compiled and library not in _UNTRACEABLE_MODULES
