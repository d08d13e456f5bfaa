"""Numbers, counts and tables by queue length, as every screen and report shows them."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from mdpcheck.report.blocks import Block, Columns, Heading, Items

Facts = Mapping[str, Any]
"""A result in its JSON form, so that a stored one reads like a fresh one."""
SCREEN = 20
"""The lines that a command prints without --verbose."""
NOT_COVERED = "The paper's optimality theorem does not cover"
"""How the one note begins that explains a verdict, where the others qualify it."""
_FEWEST_ROWS = 4


def figure(value: float | None, digits: int = 9) -> str:
    return "" if value is None else f"{value:.{digits}g}"


def percent(share: float) -> str:
    if share <= 0:
        return "0%"
    return "<0.01%" if share < 1e-4 else f"{100 * share:.3g}%"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Sequence[str]) -> str:
    """
    >>> listed(["4", "5", "6"])
    '4, 5 and 6'
    """
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def average_cost(gain: Facts, converged: bool = True) -> str:
    """To seven digits, or as an interval where that is all that is known."""
    if not converged or gain["gain"] is None:
        return f"between {gain['lower']:.6g} and {gain['upper']:.6g}"
    return "0" if gain["lower"] <= 0 <= gain["upper"] else f"{gain['gain']:.7g}"


def interval(gain: Facts, converged: bool = True) -> str:
    """A value and a half-width that cover the interval, after both are rounded for print."""
    if not converged or gain["upper"] - gain["lower"] > 1e-3 * max(abs(gain["gain"]), 1e-3):
        return average_cost(gain, converged=False)
    shown = 0 if gain["lower"] <= 0 <= gain["upper"] else float(f"{gain['gain']:.10g}")
    half = 1.05 * max(gain["upper"] - shown, shown - gain["lower"])
    return f"{shown:.10g} ± {half:.1e}" if half else f"{shown:.10g}"


def word(result: Facts) -> str:
    """The one word for a result. The JSON's outcome "refuted" is either of two."""
    if result["outcome"] != "refuted":
        return str(result["outcome"])
    return "suboptimal" if result["verdict"] == "suboptimal" else "fails"


def rows_left(*others: Block) -> int:
    """How many rows of one more table fit on the screen beside these blocks."""

    def lines(block: Block) -> int:
        if isinstance(block, Columns):
            return len(block.rows) + 3
        if isinstance(block, Items):
            return len(block.items) + 1
        return 1 if isinstance(block, Heading) else 2

    return max(_FEWEST_ROWS, SCREEN - 2 - sum(map(lines, others)))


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
