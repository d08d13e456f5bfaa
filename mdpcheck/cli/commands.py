"""The list of commands."""

from typing import Annotated

import typer

from mdpcheck.cli import bundled, evidence, general, instances, suites, verdicts
from mdpcheck.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    verdicts.verify,
    verdicts.diff,
    general.solve,
    verdicts.structure,
    bundled.examples,
    bundled.new,
    suites.suite,
    suites.search,
    evidence.certify,
    evidence.check,
    evidence.crosscheck,
    evidence.report,
    general.export,
    evidence.prove,
    instances.table,
    suites.audit,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mdpcheck {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Check whether a policy is average-cost optimal. Try: mdpcheck verify

    Exit codes: 0 done, optimal or valid; 1 refuted; 2 bad input or too large; 3 inconclusive.
    """
