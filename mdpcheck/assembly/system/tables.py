"""Base-stock tables, and their CSV files."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdpcheck.errors import InputError, naming
from mdpcheck.files import PathLike, read_records, write_csv
from mdpcheck.mdp.types import Ints
from mdpcheck.numbers import whole

Column = dict[int, tuple[int, int]]
"""One phase of a file: by queue length, the target and its row."""
_LARGEST = 10**9
_ONWARDS = re.compile(r"'?(?:>=|≥|⩾|=>)\s*(.*)|(.*?)\s*\+")


class Table:
    """A target position for each queue length. The last row holds for every longer queue.

    With phases, a row is a sequence with one target for each phase.

    >>> Table([4, 4, 5]).target(9)
    5
    """

    __slots__ = ("_targets",)

    def __init__(self, targets: Sequence[int] | Sequence[Sequence[int]] | Ints) -> None:
        with naming("table"):
            rows = [[whole(target) for target in np.ravel(row).tolist()] for row in targets]
            if len({len(row) for row in rows}) != 1 or not rows[0]:
                raise InputError("give at least one row, and the same number of targets in each.")
            if any(abs(target) > _LARGEST for row in rows for target in row):
                raise InputError(f"a target beyond {_LARGEST:,} cannot be modelled. Lower it.")
        self._targets = np.array(rows, dtype=np.int64)

    @property
    def phases(self) -> int:
        return int(self._targets.shape[1])

    def __len__(self) -> int:
        return len(self._targets)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._trimmed().to_list() == other._trimmed().to_list()

    def __hash__(self) -> int:
        return hash(self._trimmed()._targets.tobytes())

    def __repr__(self) -> str:
        return f"Table({self.to_list()})"

    def target(self, queue: int, phase: int = 0) -> int:
        return int(self._targets[min(queue, len(self) - 1), phase if self.phases > 1 else 0])

    def to_list(self, rows: int = 0) -> list[Any]:
        """The targets from queue 0, with the last row repeated to make at least `rows`."""
        targets = self._by_line_state(max(rows, len(self)) - 1, self.phases).reshape(-1, self.phases)
        return (targets if self.phases > 1 else targets[:, 0]).tolist()

    def _by_line_state(self, queue: int, phases: int) -> Ints:
        rows = self._targets[np.minimum(np.arange(queue + 1), len(self) - 1)]
        return np.broadcast_to(rows, (queue + 1, phases)).ravel()

    def _trimmed(self) -> "Table":
        """Without the rows at the end that repeat the one before."""
        changes = np.flatnonzero((self._targets[1:] != self._targets[:-1]).any(axis=1))
        return Table(self._targets[: changes.max(initial=-1) + 2])

    def save(self, path: PathLike) -> None:
        """Write the CSV file that `read_table` and --policy read."""
        queues = [*range(len(self) - 1), f">={len(self) - 1}"]
        if self.phases == 1:
            write_csv(path, ("queue", "target"), zip(queues, self.to_list(), strict=True))
        else:
            rows = zip(queues, self.to_list(), strict=True)
            write_csv(path, ("queue", "phase", "target"), ((q, *cell) for q, row in rows for cell in enumerate(row)))


def _cell(text: str, column: str, least: int | None = None) -> int:
    text = text.replace("−", "-")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]000", text):
        raise InputError(f"the {column} {text} could be units or thousands. Write it without the separator.")
    if not re.fullmatch(r"[-+]?\d{1,18}([.,]\d*)?([eE][-+]?\d{1,2})?", text):
        raise InputError(
            f"the {column} is {text!r}. Give a whole number." if text else f"the {column} is empty. Fill it in."
        )
    with naming(column):
        return whole(text.replace(",", "."), least)


def read_table(path: PathLike) -> Table:
    """Read a CSV file with the columns queue and target, and phase if the targets depend on it."""
    targets: dict[int, Column] = {}
    onwards: dict[int, int] = {}  # by phase: the queue length written >=
    with naming(path):
        for row, record in read_records(path, ("queue", "target")):
            with naming(f"row {row}"):
                for name in record:  # ignoring it would judge another policy than the one meant
                    if name == "s" or "order point" in re.sub("[-_]", " ", name):
                        raise InputError(
                            f"a table cannot have the column {name}. Give an (s, S) policy as a Python function."
                        )
                marked = _ONWARDS.fullmatch(record["queue"])
                queue = _cell(marked[1] or marked[2] or "" if marked else record["queue"], "queue length", 0)
                phase = _cell(record["phase"], "phase", 0) if "phase" in record else 0
                column = targets.setdefault(phase, {})
                if queue in column:
                    raise InputError(f"queue length {queue} is repeated from row {column[queue][1]}. Remove one.")
                column[queue] = _cell(record["target"], "target"), row
            if marked:
                onwards[phase] = min(queue, onwards.get(phase, queue))
        if not targets:
            raise InputError("has no rows under its header. Add one for each queue length.")
        length = max(queue for column in targets.values() for queue in column) + 1
        for phase in range(len(targets)):
            _require_complete(targets, phase, onwards.get(phase), length)
        columns = [targets[phase] for phase in range(len(targets))]
        return Table([[column[min(queue, len(column) - 1)][0] for column in columns] for queue in range(length)])


def _require_complete(targets: dict[int, Column], phase: int, onwards: int | None, length: int) -> None:
    """A phase has every queue length of the table, unless it ends sooner with a row written >=."""
    if phase not in targets:
        raise InputError(f"phase {phase} has no rows. Count the phases from 0.")
    column = targets[phase]
    if onwards is not None and onwards < max(column):
        raise InputError(f"row {column[onwards][1]}: only the longest queue may be written >=. Remove the sign.")
    missing = next(queue for queue in range(len(column) + 1) if queue not in column)
    if missing < (length if onwards is None else onwards):
        near = min((queue for queue in column if queue > missing), default=missing - 1)
        raise InputError(
            f"row {column[near][1]} has queue length {near}, but queue length {missing} is "
            f"missing{f' for phase {phase}' * (len(targets) > 1)}. Add a row for it."
        )
