"""Models and candidate policies on disk."""

import re

from mdpcheck.errors import InputError, naming
from mdpcheck.files import PathLike, read_records, suffix_of
from mdpcheck.formats.drn import read_drn, write_drn
from mdpcheck.formats.npz import read_npz, write_npz
from mdpcheck.mdp.matrix import MDP

_READERS = {".drn": read_drn, ".npz": read_npz}
_WRITERS = {".drn": write_drn, ".npz": write_npz}


def read_mdp(path: PathLike) -> MDP:
    """Read a .drn or .npz file."""
    reader = _READERS[suffix_of(path, _READERS)]
    with naming(path):
        return reader(path)


def write_mdp(model: MDP, path: PathLike) -> None:
    """Write a .drn or .npz file."""
    _WRITERS[suffix_of(path, _WRITERS)](model, path)


def read_policy(model: MDP, path: PathLike) -> dict[object, object]:
    """A policy from a CSV file with the columns state and action, both as the model prints them."""

    def find(text: str, known: dict[str, int]) -> int | None:
        # A spreadsheet may write 4 as 4.0, and we guard a name such as -1 with an apostrophe.
        return known.get(text, known.get(re.sub(r"^'|[.,]0+$", "", text)))

    places = {str(state): place for place, state in enumerate(model.states)}
    policy: dict[object, object] = {}
    with naming(path):
        for row, record in read_records(path, ("state", "action")):
            if (place := find(record["state"], places)) is None:
                raise InputError(f"row {row}: the model has no state {record['state']!r}. Mend or remove the row.")
            if model.states[place] in policy:
                raise InputError(f"row {row}: state {record['state']} appears twice. Remove one of the rows.")
            actions = model.actions(place)
            slot = find(record["action"], {str(action): slot for slot, action in enumerate(actions)})
            if slot is None:
                raise InputError(
                    f"row {row}: state {record['state']} has no action {record['action']!r}. "
                    f"Choose from: {', '.join(map(str, actions))}."
                )
            policy[model.states[place]] = actions[slot]
    return policy
