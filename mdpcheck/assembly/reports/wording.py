"""Tables by queue length, as every screen and report shows them."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from mdpcheck.report.blocks import Columns

NOT_COVERED = "The paper's optimality theorem does not cover"
"""How the one note begins that explains a verdict, where the others qualify it."""


def _queues(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}–{last}"


def _text(cell: Any) -> str:
    return " / ".join(map(str, cell)) if isinstance(cell, list) else str(cell)


def _differ(ours: Any, best: Any) -> bool:
    """A single target stands for every phase."""
    if isinstance(best, list) and not isinstance(ours, list):
        ours = [ours] * len(best)
    return bool(best != "?" and ours != best)


def by_queue(
    columns: Mapping[str, Sequence[Any] | None], compare: tuple[str, str] | None = None, most: int | None = None
) -> Columns:
    """Tables side by side. Equal rows in a run are merged, and the last stands for all longer queues."""
    tables = {name: table for name, table in columns.items() if table}
    length = max(map(len, tables.values()))
    rows = [{name: table[min(q, len(table) - 1)] for name, table in tables.items()} for q in range(length)]
    lines, marks = [], []
    for row, run in groupby(range(length), key=rows.__getitem__):
        first, *rest = run
        last = max([first, *rest])
        lines.append([f"≥{first}" if last == length - 1 else _queues(first, last), *map(_text, row.values())])
        compared = [row[name] for name in compare or () if name in row]
        marks.append("differs" if len(compared) == 2 and _differ(*compared) else "")
    header = ["Queue", *(f"{name} (by phase)" if isinstance(cell, list) else name for name, cell in rows[0].items())]
    align = "r" * len(header)
    if any(marks):
        align, header = align + "l", [*header, ""]
        lines = [[*line, mark] for line, mark in zip(lines, marks, strict=True)]
    if most and len(lines) > most:
        lines[most - 2 : -1] = [["..."] + [""] * (len(header) - 1)]
    return Columns(align, header, lines)
