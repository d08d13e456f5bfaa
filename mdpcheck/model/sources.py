"""A model's program: read from its file, run to get the class, and carried to workers that do not have the file."""

import ast
import hashlib
import inspect
import os
import sys
import textwrap
import threading
import types
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mdpcheck.errors import InputError, naming, suggest
from mdpcheck.files import read_text
from mdpcheck.model.base import Model, is_complete
from mdpcheck.model.faults import running

_lock = threading.Lock()
_modules: dict[tuple[str, str], types.ModuleType] = {}


@dataclass(frozen=True)
class Source:
    file: str
    text: str
    class_name: str = ""
    """Empty for the file's one model."""
    helpers: tuple[tuple[str, str], ...] = ()
    """The name and text of each file beside it that it imports, those that are needed first coming first."""
    reference: str = ""
    """What a command takes to find it."""

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.text, self.helpers)).encode(errors="replace")).hexdigest()

    def load(self) -> type[Model]:
        """Run the program, unless this process has already run the same one."""
        with _lock:
            if (key := (self.file, self.digest)) not in _modules:
                for name, text in self.helpers:
                    _run(name, os.path.join(os.path.dirname(self.file), f"{name}.py"), text)
                _modules[key] = _run(f"mdpcheck_model_{self.digest[:12]}", self.file, self.text)
        with naming(self.reference.removesuffix(f":{self.class_name}")):
            kind = _model_in(_modules[key], self.class_name)
        kind._source = self  # type: ignore[attr-defined]
        return kind


def _run(name: str, file: str, text: str) -> types.ModuleType:
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = file
    with running(file):
        exec(compile(text, file, "exec", dont_inherit=True), vars(module))
    return module


def _model_in(module: types.ModuleType, name: str) -> type[Model]:
    models = {key: each for key, each in vars(module).items() if inspect.isclass(each) and issubclass(each, Model)}
    models = {key: each for key, each in models.items() if each is not Model}
    if name:
        if name not in models:
            raise InputError(f"there is no model {name} in it. {suggest(name, models) if models else ''}".strip())
        return models[name]
    own = list(dict.fromkeys(kind for kind in models.values() if kind.__module__ == module.__name__))
    own = [kind for kind in own if is_complete(kind)] or own
    if not own:
        raise InputError("it defines no subclass of mdpcheck.Model. For one to start from, run mdpcheck new FILE.py.")
    if len(own) > 1:
        choices = " or ".join(f"{os.path.basename(str(module.__file__))}:{kind.__name__}" for kind in own)
        raise InputError(f"it defines several models. Name one, as in {choices}.")
    return own[0]


def _imported(text: str) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):  # running it will say so
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return [name.partition(".")[0] for name in names]


def _helpers(folder: Path, text: str, seen: set[str]) -> list[tuple[str, str]]:
    found = []
    for name in _imported(text):
        if name in seen or name in sys.stdlib_module_names:
            continue
        seen.add(name)
        if (path := folder / f"{name}.py").is_file():
            own = read_text(path)
            found += [*_helpers(folder, own, seen), (name, own)]
        elif (folder / name / "__init__.py").is_file() and str(folder) not in sys.path:
            sys.path.append(str(folder))
    return found


def read_source(path: str | Path, class_name: str = "", reference: str | None = None) -> Source:
    file = Path(os.path.abspath(path))
    with naming(path):
        text = read_text(file)
        helpers = _helpers(file.parent, text, {file.stem, "mdpcheck"})
    return Source(str(file), text, class_name, tuple(helpers), reference or f"{path}:{class_name}".removesuffix(":"))


def source_of(kind: type[Model]) -> Source | None:
    """None for a class that was typed into a notebook or a script, which cannot be run again on its own."""
    if "_source" in vars(kind):
        return vars(kind)["_source"]
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    if kind.__module__ == "__main__" or "." in kind.__qualname__ or not file or not os.path.isfile(file):
        return None
    return read_source(file, kind.__name__)


def text_of(kind: type[Model]) -> str:
    """The program, or as much of the class as Python has kept."""
    if source := source_of(kind):
        return source.text
    with suppress(OSError, TypeError):
        return textwrap.dedent(inspect.getsource(kind))
    methods = []
    for member in (member for owner in kind.__mro__[: kind.__mro__.index(Model)] for member in vars(owner).values()):
        with suppress(OSError, TypeError):
            if inspect.isfunction(function := getattr(member, "func", member)):
                methods.append(inspect.getsource(function))
    return f"class {kind.__name__}(mdpcheck.Model):\n" + "\n".join(methods) if methods else ""
