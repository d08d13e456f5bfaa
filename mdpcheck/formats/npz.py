"""NumPy archives: dense P and R, or the sparse layout that mdpcheck writes.

Nothing is unpickled, and each array's header is held against the bytes behind it before it is loaded.
"""

import math
import tokenize
import zipfile
import zlib
from typing import Any

import numpy as np

from mdpcheck.errors import InputError
from mdpcheck.files import PathLike, atomic, open_bytes
from mdpcheck.formats.arrays import from_arrays, widened
from mdpcheck.formats.names import named_states
from mdpcheck.machine import require_memory
from mdpcheck.mdp.matrix import MDP, assemble

_FORMAT = 2
_SPARSE = ("first", "indptr", "indices", "data")


def _load(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    with archive.open(member) as stream:
        old = np.lib.format.read_magic(stream) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream)
    if dtype.kind not in "biufSU" or not dtype.itemsize:
        raise InputError(
            f"{member.filename} holds pickled objects or other non-numbers, which are never loaded. "
            "Save plain arrays; mdpcheck.write_mdp saves a sparse model."
        )
    if math.prod(shape) * dtype.itemsize > min(member.file_size, 10_000 * member.compress_size):
        raise InputError(f"{member.filename} claims the shape {shape}, which is more than it holds. Save it again.")
    with archive.open(member) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def read_npz(path: PathLike, layout: str | None = None) -> MDP:
    with open_bytes(path) as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
                require_memory(2 * sum(member.file_size for member in members), "the model", "Use a smaller one.")
                arrays = {member.filename[:-4]: _load(archive, member) for member in members}
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, tokenize.TokenError, ValueError, EOFError, RuntimeError):
            raise InputError("is damaged, or is not a NumPy .npz archive. Save it again with numpy.savez.") from None
    if "format" in arrays and (arrays["format"].size != 1 or arrays["format"].dtype.kind not in "iu"):
        raise InputError("the array format must be one whole number.")
    initial = arrays.get("initial", 0)
    if _version(arrays) > _FORMAT:
        raise InputError("was written by a later mdpcheck. Upgrade to read it.")
    for transitions, rewards in (("P", "R"), ("transitions", "rewards"), ("transitions", "reward")):
        if transitions in arrays and rewards in arrays:
            return from_arrays(arrays[transitions], arrays[rewards], initial=initial, layout=layout)
    if "Q" in arrays and "R" in arrays:  # QuantEcon's names
        return from_arrays(arrays["Q"], arrays["R"], initial=initial, layout=layout or "SAS")
    if not set(_SPARSE) <= arrays.keys():
        raise InputError(f"holds neither the arrays P and R nor {', '.join(_SPARSE)}. A lone matrix is no MDP.")
    if layout is not None:
        raise InputError("holds a sparse model, which has no layout. Leave it out.")
    return _from_rows(arrays, initial)


def _version(arrays: dict[str, Any]) -> int:
    return int(arrays["format"].item()) if "format" in arrays else 1


def _is_label(name: str, arrays: dict[str, Any]) -> bool:
    return name.startswith("label_") and arrays[name].dtype == bool


def _from_rows(arrays: dict[str, Any], initial: Any) -> MDP:
    def vector(name: str, kinds: str, length: int | None = None) -> Any:
        found = arrays[name]
        if found.ndim != 1 or found.dtype.kind not in kinds or length not in (None, len(found)):
            raise InputError(f"the array {name} has the wrong shape or type for the others. See docs/formats.md.")
        return found

    def offsets(name: str, end: int) -> Any:
        found = vector(name, "iu").astype(np.int64)
        if not len(found) or found[0] != 0 or found[-1] != end or (np.diff(found) < 0).any():
            raise InputError(f"the array {name} must rise from 0 to {end}.")
        return found

    data = vector("data", "fiu")
    indptr = offsets("indptr", len(data))
    pairs = len(indptr) - 1
    first = offsets("first", pairs)
    size = len(first) - 1
    if "action" in arrays and "action_names" in arrays:
        codes, names = vector("action", "iu", pairs), vector("action_names", "U").tolist()
        if pairs and not 0 <= codes.min() <= codes.max() < len(names):
            raise InputError("the array action points outside action_names.")
        distinct = {name: code for code, name in enumerate(dict.fromkeys(names))}
        codes, names = np.array([distinct[name] for name in names], dtype=np.int64)[codes], list(distinct)
    else:
        codes = np.arange(pairs) - np.repeat(first[:-1], np.diff(first))
        names = range(np.diff(first).max(initial=0))
    rewards = {name[7:]: widened(vector(name, "fiu", pairs)) for name in arrays if name.startswith("reward_")}
    labels = {name[6:]: np.flatnonzero(vector(name, "b", size)) for name in arrays if _is_label(name, arrays)}
    named = arrays.get("state_names")
    usable = named is not None and named.shape == (size,) and named.dtype.kind == "U"
    states, notes = named_states(size, arrays["state_names"].tolist() if usable else None, _version(arrays) > 1)
    rows = (widened(data), vector("indices", "iu", len(data)), indptr)
    single = data.dtype == np.float32
    return assemble(
        states, first, rows, rewards, (codes, names), initial, notes, labels=labels, single_precision=single
    )


def write_npz(model: MDP, path: PathLike) -> None:
    matrix = model._matrix
    arrays: dict[str, Any] = {f"reward_{name}": reward for name, reward in model._rewards.items()}
    arrays |= {"first": model._first, "indptr": matrix.indptr, "indices": matrix.indices, "data": matrix.data}
    arrays |= {"action": model._codes, "action_names": np.array([str(name) for name in model._names])}
    arrays |= {"format": _FORMAT, "initial": model.initials if len(model.initials) > 1 else model.initial}
    for name, states in model._labels.items():
        arrays[f"label_{name}"] = np.isin(np.arange(len(model.states)), states)
    if not isinstance(model.states, range):
        arrays["state_names"] = np.array([str(state) for state in model.states])
    with atomic(path) as stream, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
