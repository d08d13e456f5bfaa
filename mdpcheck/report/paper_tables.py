"""The table of an evaluation or a suite, as CSV with all its digits, or as LaTeX for a paper."""

from typing import Any

from mdpcheck.display import Table
from mdpcheck.files import PathLike, suffix_of, write_csv, write_text
from mdpcheck.report.blocks import Block, Columns, Text
from mdpcheck.report.escaping import latex
from mdpcheck.report.suite_plots import factor_values
from mdpcheck.suite.figures import table_of
from mdpcheck.suite.results import SuiteResults

FORMATS = (".csv", ".tex")
_LINE = 116  # characters
_MOST_ROWS = 20


def cell_in_words(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def in_columns(table: Table) -> Columns:
    """Numbers are rounded, and set to the right."""
    align = "".join("l" if any(isinstance(cell, str) for cell in column) else "r" for column in table.values())
    return Columns(align, list(table), [list(map(cell_in_words, row)) for row in zip(*table.values(), strict=True)])


def suite_on_screen(suite: SuiteResults, verbose: bool) -> list[Block]:
    """The columns that fit a line. With `verbose` the others follow, each time after the factors."""
    table = table_of(suite)
    factors = list(factor_values(suite))
    rows = None if verbose else _MOST_ROWS
    widths = {name: 2 + max(map(len, [name, *map(cell_in_words, cells)])) for name, cells in table.items()}
    groups: list[list[str]] = [[]]
    for name in table:
        if name not in factors:
            if groups[-1] and sum(widths[each] for each in (*factors, *groups[-1], name)) > _LINE:
                groups.append([])
            groups[-1].append(name)
    shown = groups if verbose else groups[:2]
    blocks: list[Block] = [in_columns({name: table[name][:rows] for name in (*factors, *group)}) for group in shown]
    if len(shown) < len(groups) or (rows and len(suite.results) > rows):
        blocks.append(Text("For all rows and columns, add --verbose or --table FILE.csv."))
    return blocks


def tabular(table: Columns) -> str:
    """For \\input into a paper. Every cell stays text."""

    def line(cells: Any) -> str:
        return " & ".join(map(latex, cells)) + r" \\"

    lines = [
        r"% For \input into a paper. It needs the package booktabs, and T1 fonts.",
        rf"\begin{{tabular}}{{{table.align}}}",
        r"\toprule",
        line(table.header),
        r"\midrule",
        *map(line, table.rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def write(table: Table, shown: Columns, path: PathLike) -> None:
    """CSV gets the `table`, and LaTeX the rounded form that is `shown`."""
    if suffix_of(path, FORMATS) == ".csv":
        write_csv(path, list(table), zip(*table.values(), strict=True))
    else:
        write_text(path, tabular(shown))
