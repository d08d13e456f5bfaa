"""The mdpcheck command: arguments in, terminal output and exit codes out.

Each command imports the library only when it runs, so that help and refusals come back at once.
"""

import gc
import io
import sys
import traceback
from typing import Annotated

import typer

from mdpcheck.cli import evidence, general, instances, suites
from mdpcheck.cli.output import BAD_INPUT, INCONCLUSIVE
from mdpcheck.errors import InputError
from mdpcheck.report.blocks import printable
from mdpcheck.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    instances.verify,
    instances.table,
    instances.diff,
    instances.examples,
    suites.suite,
    suites.search,
    suites.audit,
    evidence.certify,
    evidence.check,
    evidence.crosscheck,
    evidence.report,
    general.solve,
    general.export,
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


def main() -> None:
    """The process. Python's collector would spend a third of a short run on objects that are never garbage."""
    gc.set_threshold(200_000, 20, 100)
    try:
        run()
    finally:
        gc.freeze()


def run(arguments: list[str] | None = None) -> None:
    """Run one command and exit with its code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="mdpcheck")
    except (InputError, MemoryError) as error:
        mend = "Ran out of memory. Use a smaller model or tighter [bounds]."
        print(printable(str(error)) if isinstance(error, InputError) else mend, file=sys.stderr)
        sys.exit(BAD_INPUT)
    except Exception:  # Python would exit with 1, which here means "refuted"
        traceback.print_exc()
        print("This is a fault in mdpcheck, and says nothing about the policy. Please report it.", file=sys.stderr)
        sys.exit(INCONCLUSIVE)
