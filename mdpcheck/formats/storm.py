"""Models in the PRISM language, JANI and UMB, which Storm builds for us if stormpy is installed."""

import hashlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from mdpcheck.errors import InputError
from mdpcheck.files import PathLike, open_bytes
from mdpcheck.formats import storm_export
from mdpcheck.formats.drn.reading import read_drn
from mdpcheck.machine import memory_limit
from mdpcheck.mdp.exact import Given, of_floats
from mdpcheck.mdp.matrix import MDP
from mdpcheck.progress import Progress

SUFFIXES = (".nm", ".pm", ".sm", ".prism", ".jani", ".umb")
Constants = str | Mapping[str, Any]

_INSTALL = (
    "only Storm can build this kind of model. Install it with pip install 'stormpy>=2', "
    "or have Storm export the model as a .drn file."
)


def _definitions(constants: Constants | None) -> str:
    if not isinstance(constants, Mapping):
        return constants or ""
    values = (str(value).lower() if isinstance(value, bool) else str(value) for value in constants.values())
    return ",".join(f"{name}={value}" for name, value in zip(constants, values, strict=True))


def _digest(path: PathLike) -> bytes:
    with open_bytes(path) as stream:
        return hashlib.file_digest(stream, "sha256").digest()


@contextmanager
def _exported(path: str, constants: str, numbers: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder) / "model.drn"
        arguments = [path, str(target), constants, numbers, str(int(memory_limit()))]
        command = [sys.executable, "-P", storm_export.__file__, *arguments]
        ran = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
        if ran.returncode == storm_export.NO_STORMPY:
            raise InputError(_INSTALL)
        if ran.returncode:
            reason = ran.stderr.strip().rpartition("\n")[2] or "it was stopped, perhaps for want of memory."
            raise InputError(f"Storm could not build the model: {reason[:500]}")
        yield target


def _given(path: str, constants: str, digest: bytes, model: MDP) -> Given:
    """Have Storm build the model again in fractions. If it cannot, as with a logarithm, the floats stand."""
    with suppress(InputError):
        if _digest(path) == digest:
            with _exported(path, constants, "exact") as target:
                exact = read_drn(target)
                if exact._source and _alike(exact, model):
                    return exact._source()
    matrix = model._matrix
    return of_floats((matrix.data, matrix.indices, matrix.indptr), {}, rounded=True)


def _alike(exact: MDP, model: MDP) -> bool:
    """Whether both builds have the same states, pairs and rewards. A guard may come out differently in fractions."""
    return (
        exact.states == model.states
        and np.array_equal(exact._first, model._first)
        and abs(exact._matrix - model._matrix).max() < 1e-9
        and exact._rewards.keys() == model._rewards.keys()
        and all(np.allclose(paid, model._rewards[name]) for name, paid in exact._rewards.items())
    )


def read_with_storm(path: PathLike, constants: Constants | None, progress: Progress) -> MDP:
    source, definitions, digest = os.path.abspath(path), _definitions(constants), _digest(path)
    if find_spec("stormpy") is None:
        raise InputError(_INSTALL)
    progress("Storm is building the model")
    with _exported(source, definitions, "float") as target:
        model = read_drn(target, progress)
    notes = model.notes
    if (stuck := model._labels.get("deadlock")) is not None:
        notes += (f"No command is enabled in {len(stuck):,} of the states. Storm made them absorbing.",)
    model = replace(model, notes=notes, _source=None)
    return replace(model, _source=partial(_given, source, definitions, digest, model))
