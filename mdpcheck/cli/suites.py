"""The commands about many instances: suite, search and audit."""

from typing import Annotated

from typer import Argument, Option

import mdpcheck
from mdpcheck.assembly.reports import summaries, verdicts
from mdpcheck.assembly.reports.wording import word
from mdpcheck.cli import options
from mdpcheck.cli.output import finish, working, wrote
from mdpcheck.report.blocks import Block, Code, Finding, Text


def suite(
    suite: Annotated[
        str, Argument(help="A TOML file with [grid] or [[case]], or smoke, paper-discrete or paper-continuous.")
    ],
    out: Annotated[
        str, Option("--out", "-o", metavar="DIR", help="The folder for the results. A rerun resumes from it.")
    ],
    policy: options.Policy = "myopic",
    jobs: Annotated[
        int | None, Option(min=1, metavar="N", help="Local workers. By default, one for each core.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")] = None,
    max_instances: Annotated[
        int | None, Option(min=1, metavar="N", help="Refuse a larger grid. By default 100,000.")
    ] = None,
    mdp: options.Mdp = "auto",
    max_sweeps: options.Sweeps = None,
    max_memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Verify every instance of a grid."""
    with working(max_memory) as progress:
        found = mdpcheck.run_suite(
            suite,
            out,
            policy,
            mdp=mdp,
            jobs=jobs,
            scheduler=scheduler,
            max_sweeps=max_sweeps,
            max_instances=max_instances,
            progress=progress,
        )

    def content() -> list[Block]:
        where = Text(
            f"The results are in {out}: results.csv has a row for each instance, and by-factor.csv the summary."
        )
        return [
            summaries.suite_finding(found),
            *summaries.failure_rows(summaries.failures(found), 10),
            *summaries.factor_rows(found),
            where,
        ]

    finish(found.outcome, as_json, found.to_dict, content)


def search(
    family: Annotated[
        str, Argument(help="paper, discrete, continuous, phases, order-cap, order-cost or servers.")
    ] = "paper",
    policy: options.Policy = "myopic",
    seed: options.Seed = 0,
    trials: Annotated[int, Option(min=1, metavar="N", help="How many random instances to try.")] = 100,
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="Save the counterexample as TOML.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Look for a counterexample among random instances, and shrink it."""
    from mdpcheck.assembly.system.loading import to_toml

    with working() as progress:
        found = mdpcheck.search(family, policy, seed=seed, trials=trials, progress=progress)
    content: list[Block]
    if example := found.counterexample:
        if output:
            mdpcheck.save(example.instance, output)
        outcome, text = (
            "refuted",
            f"Instance {found.tried} of the family {family} (seed {seed}) is a counterexample. Shrunk, it is:",
        )
        content = [Finding(word(example.to_dict()), text), Code(to_toml(example.instance.to_dict()).rstrip())]
        content += verdicts.finding(example.to_dict()) + wrote(output)
    else:
        outcome = "inconclusive" if found.inconclusive else "optimal"
        unsure = f", but {found.inconclusive} got no verdict" if found.inconclusive else ""
        content = [
            Finding(
                "none found",
                f"No counterexample among {found.tried} instances of the family {family} (seed {seed}){unsure}.",
            )
        ]
    finish(outcome, as_json, found.to_dict, lambda: content)


def audit(
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="Also write a report: .html, .md or .tex.")
    ] = None,
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """Recompute the paper's tables beside the printed ones."""
    found = mdpcheck.audit()
    if output:
        mdpcheck.write_report(found, output)
    told = summaries.audit if verbose else summaries.audit_in_brief
    finish("done", as_json, found.to_dict, lambda: told(found) + wrote(output))
