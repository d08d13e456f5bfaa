"""The terminal: blocks or JSON on standard output, progress on standard error, and the exit code."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn

import typer

from mdpcheck.errors import InputError
from mdpcheck.machine import limited
from mdpcheck.report import blocks
from mdpcheck.report.blocks import Block, printable, tone_of

DONE, REFUTED, BAD_INPUT, INCONCLUSIVE = range(4)
_CODES = {
    DONE: ("done", "optimal", "agree"),
    REFUTED: ("refuted", "suboptimal", "disagree"),
    BAD_INPUT: ("invalid", "too-large"),
}
_STYLES = {"good": "green", "bad": "bold red", "unsure": "yellow", "": ""}


def show(content: Iterable[Block]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    piped = not sys.stdout.isatty()  # then a sentence stays on one line, where a search can find it
    console = Console(highlight=False, width=120 if piped else None, soft_wrap=piped)
    spaced = False
    for block in content:
        if spaced:
            console.print()
        spaced = not isinstance(block, blocks.Heading)
        if isinstance(block, blocks.Finding):
            word = Text(block.word.upper(), f"bold {_STYLES[tone_of(block.word)]}")
            console.print(word, Text(printable(block.text)), sep="  ")
        elif isinstance(block, blocks.Heading | blocks.Text):
            console.print(Text(printable(block.text), "bold" if isinstance(block, blocks.Heading) else ""))
        elif isinstance(block, blocks.Items):
            for item in block.items:
                console.print(Text(f"- {printable(item)}"))
        elif isinstance(block, blocks.Code):
            console.print(Text(block.text), soft_wrap=True)
        elif isinstance(block, blocks.Columns):
            table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
            for letter, name in zip(block.align, block.header, strict=True):
                table.add_column(Text(name), justify="right" if letter == "r" else "left", overflow="fold")
            for row in block.rows:
                table.add_row(*(Text(printable(cell), _STYLES[tone_of(cell)]) for cell in row))
            console.print(table, soft_wrap=False)


def finish(
    outcome: str, as_json: bool, facts: Callable[[], Mapping[str, Any]], content: Callable[[], Iterable[Block]]
) -> NoReturn:
    """Print the result in the form asked for, and exit with the outcome's code."""
    if as_json:
        print(json.dumps(facts(), allow_nan=False))
    else:
        show(content())
    raise typer.Exit(next((code for code, outcomes in _CODES.items() if outcome in outcomes), INCONCLUSIVE))


def protect(inputs: Iterable[str | None], *outputs: str | None) -> None:
    """Refuse to write over a file that the command reads, or to write one file twice."""
    taken = {os.path.realpath(path) for path in inputs if path and os.path.isfile(path)}
    for path in filter(None, outputs):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: this command also reads or writes that file. Choose another name.")
        taken.add(os.path.realpath(path))


def wrote(*paths: str | None) -> list[Block]:
    return [blocks.Text(f"Wrote {', '.join(filter(None, paths))}.")] * any(paths)


@contextmanager
def working(gigabytes: float | None = None) -> Iterator[Callable[[str], None]]:
    """Hold the work inside to a memory limit, and give it a place to report progress."""
    with limited(memory=gigabytes and min(gigabytes, 1e9) * 1e9):
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.text import Text

            with Console(stderr=True).status("starting") as status:
                yield lambda message: status.update(Text(message))
            return
        due = time.monotonic() + 5

        def now_and_then(message: str) -> None:
            nonlocal due
            if time.monotonic() > due:
                due = time.monotonic() + 5
                print(message, file=sys.stderr, flush=True)

        yield now_and_then
