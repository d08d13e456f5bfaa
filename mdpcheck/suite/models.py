"""What a suite asks of a user's model.

A worker solves a snapshot of the class, so it needs no file, and it notes what the model reads meanwhile. A result
stands only where the snapshot is the same, and all that was read is as this process finds it.
"""

import hashlib
import pickle
import random
import secrets
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from mdpcheck.errors import InputError, suggest
from mdpcheck.model.base import Model, description_of, named, parameters_of, policies_of, under
from mdpcheck.model.faults import ModelError
from mdpcheck.model.imports import Imports, is_installed, is_users
from mdpcheck.model.snapshot import Snapshot, snapshot_of
from mdpcheck.model.snapshot_parts import NotCopied
from mdpcheck.model.sources import source_of, text_of
from mdpcheck.solvers.criteria import Criterion
from mdpcheck.suite.inputs import Inputs, is_traceable, library_stamp, state_of, watched
from mdpcheck.suite.job import Answer, Misplaced, Record
from mdpcheck.verification.settings import Settings

Verifier = Callable[[Model, str, Settings], dict[str, Any]]
"""It gives the result that is stored."""


def _imports_of(kind: type[Model]) -> Imports | None:
    return getattr(kind, "__imports__", None)


@dataclass(frozen=True)
class _Copy:
    """What a worker is sent of a model."""

    snapshot: Snapshot
    path: tuple[str, ...]
    """Where the user's modules are looked for."""
    untraceable: frozenset[str]
    """The libraries that it has, and whose reading cannot be seen."""
    digest: str

    @classmethod
    def of(cls, kind: type[Model]) -> "_Copy | None":
        """None for a class that cannot be copied."""
        try:
            snapshot = snapshot_of(kind)
        except InputError:
            raise
        except Exception:  # an object of the user's may raise anything when it is pickled
            return None
        imports = _imports_of(kind)
        path = imports.path if imports else sys.path
        stamps = [library_stamp(name, path) for name in sorted(snapshot.libraries)]
        text = vars(kind)["_source"].text if "_source" in vars(kind) else ""
        digest = hashlib.sha256(repr((snapshot.digest, stamps, text)).encode()).hexdigest()
        own_path = tuple(entry for entry in path if not is_installed(entry))
        untraceable = (name for name in snapshot.libraries | snapshot.called if not is_traceable(name, path))
        return cls(snapshot, own_path, frozenset(untraceable), digest)

    def generators(self) -> bytes:
        """The state of the random generators that a whole process shares, and that a program may have seeded."""
        return pickle.dumps((np.random.get_state(), "random" in self.untraceable and random.getstate()))


@dataclass(frozen=True)
class ModelQuestion:
    """It is a `Question`."""

    kind: type[Model] | None
    """None on a worker."""
    copy: _Copy | None
    settings: dict[str, Any]
    verify: Verifier
    _states: dict[str, str] = field(default_factory=dict)

    @classmethod
    def about(cls, kind: type[Model], policy: Any, settings: Settings, verify: Verifier) -> "ModelQuestion":
        declared = policies_of(kind)
        if policy is None:
            policy = next(iter(declared), "optimal")
        if not isinstance(policy, str) or Path(policy).suffix.lower() == ".csv":
            raise InputError("a suite takes only a policy that its model declares. Mark one with @mdpcheck.policy.")
        if policy != "optimal" and policy.partition(":")[0].strip().replace("-", "_") not in declared:
            raise InputError(f"{kind.__name__} has no policy {policy}. {suggest(policy, [*declared, 'optimal'])}")
        if "name" in parameters_of(kind):
            raise InputError("a suite uses name for its titles. Call the model's parameter something else.")
        copy = _Copy.of(kind)
        model = {"model": kind.__name__, "source": copy.digest if copy else secrets.token_hex(32)}
        asked: dict[str, Any] = {
            "policy": policy,
            "properties": list(settings.properties),
            "max_sweeps": settings.max_sweeps,
        }
        marked = {each.term: each.default() for each in parameters_of(kind).values() if each.term}
        criterion = Criterion(**marked).overridden_by(settings.criterion)
        if not criterion.is_average:
            asked |= {"criterion": criterion.name, "criterion_options": settings.criterion.terms}
        return cls(kind, copy, model | asked, verify)

    @property
    def format_version(self) -> int:
        """From version 4, a result may have values in the place of gains."""
        return 4 if "criterion" in self.settings else 3

    def for_workers(self) -> "ModelQuestion | None":
        return replace(self, kind=None, _states={}) if self.copy else None

    def answer(self, keys: dict[str, Any]) -> Answer:
        if self.kind is not None:  # what this class has read before now is not known
            return {"result": self._verified(self.kind, keys), "inputs": {}, "reusable": False}
        assert self.copy is not None
        inputs = Inputs([*self.copy.path, *sys.path], self.copy.untraceable)
        imports = Imports(self.copy.path, observer=inputs)
        generators = self.copy.generators()
        try:
            kind = _restored(self.copy.snapshot, imports)
            inputs.add("arithmetic")
            for name in sorted(self.copy.snapshot.constants):
                import_module(name.rpartition(".")[0])
                inputs.add(f"constant {name}")
            result = watched(inputs, lambda: self._verified(kind, keys))
        except (NotCopied, ModelError):  # the fault may be the copy's, or a file's that this machine lacks
            raise Misplaced from None
        finally:
            imports.withdraw()
        if self.copy.generators() != generators:
            raise Misplaced
        is_reusable = inputs.is_complete and not self.copy.untraceable & self.copy.snapshot.called
        return {"result": result, "inputs": inputs.states, "reusable": is_reusable}

    def agrees_with(self, record: Record) -> bool:
        return all(self._state_here(name) == state for name, state in record.get("inputs", {}).items())

    def _state_here(self, name: str) -> str:
        if name not in self._states:
            assert self.kind is not None
            imports = _imports_of(self.kind)
            kind, _, module = name.partition(" ")
            if kind == "module" and (imports.loaded(module) if imports else is_users(sys.modules.get(module))):
                return "already run, and perhaps changed since"
            self._states[name] = state_of(name, imports.path if imports else sys.path)
        return self._states[name]

    def _verified(self, kind: type[Model], keys: dict[str, Any]) -> dict[str, Any]:
        values = dict(keys)
        name = values.pop("name")
        model = under(named(kind(**values), name), Criterion(**self.settings.get("criterion_options", {})))
        settings = Settings(max_sweeps=self.settings["max_sweeps"], properties=tuple(self.settings["properties"]))
        return self.verify(model, self.settings["policy"], settings)


def _restored(snapshot: Snapshot, imports: Imports) -> type[Model]:
    try:
        return snapshot.restore(imports)
    except Exception:  # an object of the user's may raise anything when it is unpickled
        raise NotCopied from None


def described(kind: type[Model]) -> dict[str, str]:
    """What is stored of a model, so that its results can be reported without it."""
    source = source_of(kind)
    return {
        "name": kind.__name__,
        "description": description_of(kind),
        "source": text_of(kind),
        "reference": source.reference if source else "",
    }
