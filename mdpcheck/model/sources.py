"""A model's file, which is run as Python would run it to get the class."""

import codecs
import hashlib
import importlib
import inspect
import os
import re
import sys
import textwrap
import types
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import decode_source
from pathlib import Path

from mdpcheck.errors import InputError, naming, suggest
from mdpcheck.files import open_bytes, read_text
from mdpcheck.model.base import Model, is_complete
from mdpcheck.model.faults import running
from mdpcheck.model.imports import Imports
from mdpcheck.model.snapshot import clear_caches, snapshot_of

_latest: dict[tuple[str, str], tuple[type[Model], Imports]] = {}
"""By file and class, what was last loaded."""


@dataclass(frozen=True)
class Source:
    file: str
    text: str
    class_name: str = ""
    """Empty for the file's one model."""
    reference: str = ""
    """What a command takes to find it."""

    def load(self) -> type[Model]:
        """Run the file and the user's modules that it imports, and return the class.

        If that gives the same model as the last time, the earlier class is returned, so that instances compare equal.
        """
        module, imports = self._run()
        with naming(self.reference.removesuffix(f":{self.class_name}")):
            kind = _model_in(module, self.class_name)
        key = (self.file, kind.__qualname__)
        if key in _latest and _is_same(*_latest[key], kind, imports):
            kind, imports = _latest[key]
            clear_caches(kind)
            imports.publish()
        _latest[key] = kind, imports
        kind._source = self  # type: ignore[attr-defined]
        kind.__imports__ = imports  # type: ignore[attr-defined]
        return kind

    def _run(self) -> tuple[types.ModuleType, Imports]:
        folder = os.path.dirname(os.path.realpath(self.file))
        imports = Imports([folder], folder)
        name = f"mdpcheck_model_{hashlib.sha256(self.text.encode()).hexdigest()[:12]}"
        module = imports.new_module(name)
        module.__file__ = self.file
        imports.modules[name] = module
        importlib.invalidate_caches()
        with running(self.file), imports.in_place():
            exec(compile(self.text, self.file, "exec", dont_inherit=True), vars(module))
        return module, imports


def _is_same(earlier: type[Model], earlier_imports: Imports, kind: type[Model], imports: Imports) -> bool:
    if earlier_imports.modules.keys() != imports.modules.keys() or earlier_imports.path != imports.path:
        return False
    try:
        snapshot = snapshot_of(kind)
        return snapshot.is_whole and snapshot == snapshot_of(earlier)
    except Exception:  # an object of the user's may raise anything when it is pickled
        return False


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


def _program_text(file: Path) -> str:
    """Decoded as Python does it. A file in UTF-16, or pasted with its Markdown fence, is taken too."""
    lenient = read_text(file)
    with open_bytes(file) as stream:
        content = stream.read()
    if b"\0" in content or content.endswith(b"\x1a"):
        return lenient
    try:
        text = decode_source(content)
    except (SyntaxError, UnicodeError, LookupError) as error:
        try:
            compile(content.removeprefix(codecs.BOM_UTF8), file, "exec", dont_inherit=True)
        except (SyntaxError, ValueError):
            raise InputError(
                f"cannot be decoded ({error}). Save it as UTF-8, or name its encoding in a first line like "
                "# coding: cp1252"
            ) from None
        return lenient  # the stray bytes are in comments
    return re.sub(r"(?m)^```\w*$", "", text) if text.lstrip().startswith("```") else text


def read_source(path: str | Path, class_name: str = "", reference: str | None = None) -> Source:
    file = Path(os.path.abspath(path))
    with naming(path):
        text = _program_text(file)
    return Source(str(file), text, class_name, reference or f"{path}:{class_name}".removesuffix(":"))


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
