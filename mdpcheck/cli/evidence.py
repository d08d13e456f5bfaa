"""The commands that support a proof: prove, certify, check, crosscheck and report."""

import shlex
from typing import Annotated

from typer import Argument, Option

import mdpcheck
from mdpcheck.assembly.reports import verdicts
from mdpcheck.certificate.result import Proof
from mdpcheck.cli import options
from mdpcheck.cli.output import finish, protect, working, wrote
from mdpcheck.report.blocks import Block, Finding, Items, Text

_CERTIFICATE = Option("-o", "--output", metavar="FILE", help="The certificate, such as proof.json.gz.")
_LONGEST_LINE = 200


def _command(name: str, instance: str, policy: str = "myopic") -> str:
    if policy == "myopic":
        return shlex.join(["mdpcheck", name, instance])
    return shlex.join(["mdpcheck", name, instance, "--policy", policy])


def _how_to_check(output: str) -> str:
    return f"Wrote {output}. Anyone can check it with: {_command('check', output)}"


def _shortened(line: str) -> str:
    """A long law or table would push the verdict off the screen."""
    if len(line) <= _LONGEST_LINE or not line.startswith(("Instance:", "Table:")):
        return line
    return f"{line[: _LONGEST_LINE // 2]} ... {line[-_LONGEST_LINE // 3 :]} (--json has it all)"


def _statement(word: str, proof: Proof, with_instance: bool) -> list[Block]:
    """The conclusion and then its grounds, unless there is a caveat: that comes before all else."""
    lines = [_shortened(line) for line in proof.statement if line != proof.caveat]
    if not with_instance:
        lines = [line for line in lines if not line.startswith("Instance:")]
    if proof.caveat:
        return [Finding("inconclusive", proof.caveat), Items(lines)]
    if not proof.valid:
        return [Finding("invalid", lines[-1])]
    return [Finding(word, lines[-1]), Items(lines[:-1])]


def prove(
    instance: options.Source,
    output: Annotated[str | None, _CERTIFICATE] = None,
    policy: options.Policy = "myopic",
    max_memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Prove a table optimal for every queue length, with no bounds.

    Exits with 3, and says why, where the argument does not apply.
    """
    protect([instance, policy], output)
    _require_certificate_name(output)
    with working(max_memory) as progress:
        proof = mdpcheck.prove(mdpcheck.load(instance), output, policy, progress=progress)

    def content() -> list[Block]:
        if not proof.proved:
            unwritten = " No certificate was written." if output else ""
            advice = f"The table may still be optimal.{unwritten} To find out: {_command('verify', instance, policy)}"
            return [Finding("not proved", proof.reason), Text(advice)]
        grounds = Items([_shortened(line) for line in proof.statement[1:-1]])
        advice = _how_to_check(output) if output else "For a certificate that anyone can check, add: -o proof.json.gz"
        return [Finding("proved", proof.statement[-1]), grounds, Text(advice)]

    finish("done" if proof.proved else "inconclusive", as_json, proof.to_dict, content)


def _require_certificate_name(output: str | None) -> None:
    """The library would take such a name for a policy."""
    from mdpcheck.assembly.proofs.unbounded import is_policy

    if is_policy(output):
        raise mdpcheck.InputError(f"{output}: that names a policy. Use --policy for it, and -o proof.json.gz.")


def certify(
    instance: options.Source,
    output: Annotated[str, _CERTIFICATE],
    policy: options.Policy = "myopic",
    mdp: options.Mdp = "auto",
    max_memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Write a certificate for a bounded MDP, which anyone can check in exact arithmetic.

    The exit code is the verdict's, so a certified refutation exits with 1.
    """
    protect([instance, policy], output)
    _require_certificate_name(output)
    with working(max_memory) as progress:
        proof = mdpcheck.certify(mdpcheck.load(instance), output, policy, mdp=mdp, progress=progress)
    advice = [_how_to_check(output)]
    if proof.caveat:
        outcome = "inconclusive"
    elif proof.verdict == "suboptimal":
        outcome = "refuted"
        advice.append(f"To see where the table loses: {_command('diff', instance, policy)}")
    else:
        outcome = "done"
        advice.append(f"For a proof with no bounds, try: {_command('prove', instance, policy)}")
    content = [*_statement(proof.verdict or "", proof, with_instance=False), *map(Text, advice)]
    finish(outcome, as_json, proof.to_dict, lambda: content)


def check(
    file: Annotated[str, Argument(help="A certificate from mdpcheck prove or certify.")], as_json: options.Json = False
) -> None:
    """Check a certificate, and print the statement that it proves.

    Exits with 1 if it is invalid, and with 3 if it is valid but its bounds are in the way.
    """
    with working() as progress:
        proof = mdpcheck.check(file, progress=progress)
    content = _statement("valid", proof, with_instance=True)
    if not proof.valid:
        outcome = "refuted"
    elif proof.caveat:
        outcome = "inconclusive"
        content.append(Text("Certify again with wider [bounds], or with none."))
    else:
        outcome = "done"
    finish(outcome, as_json, proof.to_dict, lambda: content)


def crosscheck(
    instance: options.Source,
    seed: options.Seed = 0,
    verbose: options.Verbose = False,
    max_memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """The least average cost again, by four independent methods."""
    loaded = mdpcheck.load(instance)
    with working(max_memory) as progress:
        found = mdpcheck.crosscheck(loaded, seed=seed, progress=progress)
    finish(found.outcome, as_json, found.to_dict, lambda: verdicts.crosschecks(found.to_dict(), verbose))


def report(
    subject: Annotated[str, Argument(metavar="INSTANCE-OR-RESULTS-DIR", help="An instance, or the folder of a suite.")],
    output: Annotated[str, Option("-o", "--output", metavar="FILE", help="The report: .html, .md or .tex.")],
    policy: options.Policy = "myopic",
    mdp: options.Mdp = "auto",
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
        found = mdpcheck.write_report(
            subject, output, policy, mdp=mdp, quick=quick, fragment=fragment, progress=progress
        )
    finish(
        found["outcome"], as_json, lambda: found, lambda: [Finding(found["verdict"], found["summary"]), *wrote(output)]
    )
