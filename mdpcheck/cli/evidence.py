"""The commands that support a proof: certify, check, crosscheck and report."""

from typing import Annotated

from typer import Argument, Option

import mdpcheck
from mdpcheck.assembly.reports import verdicts
from mdpcheck.cli import options
from mdpcheck.cli.output import finish, protect, working, wrote
from mdpcheck.report.blocks import Block, Code, Finding, Items


def certify(
    instance: options.Source,
    output: Annotated[str, Option("-o", "--output", metavar="FILE", help="The certificate, such as proof.json.gz.")],
    policy: options.Policy = "myopic",
    max_memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Write a certificate that anyone can check in exact arithmetic.

    The exit code is the verdict's, so a certified refutation exits with 1.
    """
    protect([instance, policy], output)
    with working(max_memory) as progress:
        proof = mdpcheck.certify(mdpcheck.load(instance), output, policy, progress=progress)
    content: list[Block] = [Finding(proof.verdict or "", proof.statement[-1]), Items(proof.statement[:-1])]
    if proof.caveat:
        content.insert(0, Finding("inconclusive", proof.caveat))
    outcome = "inconclusive" if proof.caveat else "refuted" if proof.verdict == "suboptimal" else "done"
    finish(outcome, as_json, proof.to_dict, lambda: content + wrote(output))


def check(
    file: Annotated[str, Argument(help="A certificate from mdpcheck certify.")], as_json: options.Json = False
) -> None:
    """Check a certificate, and print the statement that it proves."""
    proof = mdpcheck.check(file)
    content: list[Block] = [Finding("valid" if proof.valid else "invalid", proof.statement[-1])]
    content += [Items(proof.statement[:-1])] * proof.valid + [Code(f"gain = {proof.gain}")] * proof.exact
    finish("done" if proof.valid else "refuted", as_json, proof.to_dict, lambda: content)


def crosscheck(
    instance: options.Source, seed: options.Seed = 0, max_memory: options.Memory = None, as_json: options.Json = False
) -> None:
    """The optimal gain again, by four independent methods."""
    loaded = mdpcheck.load(instance)
    with working(max_memory) as progress:
        found = mdpcheck.crosscheck(loaded, seed=seed, progress=progress)
    finish(found.outcome, as_json, found.to_dict, lambda: verdicts.crosschecks(found.to_dict()))


def report(
    subject: Annotated[str, Argument(metavar="INSTANCE-OR-RESULTS-DIR", help="An instance, or the folder of a suite.")],
    output: Annotated[str, Option("-o", "--output", metavar="FILE", help="The report: .html, .md or .tex.")],
    policy: options.Policy = "myopic",
    quick: Annotated[bool, Option("--quick", help="Leave out the certificate and the cross-checks.")] = False,
    fragment: Annotated[bool, Option("--fragment", help="LaTeX with no preamble, to be input into a paper.")] = False,
    max_memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Write a proof-support report.

    The exit code is the verdict's, so a report on a refuted policy exits with 1.
    """
    protect([subject, policy], output)
    with working(max_memory) as progress:
        found = mdpcheck.write_report(subject, output, policy, quick=quick, fragment=fragment, progress=progress)
    finish(
        found["outcome"], as_json, lambda: found, lambda: [Finding(found["outcome"], found["summary"]), *wrote(output)]
    )
