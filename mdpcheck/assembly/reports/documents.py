"""What a report holds, and in what order: for one instance, for a suite, and for the audit."""

import platform
import shlex
from collections import Counter
from functools import partial
from importlib.metadata import version
from typing import Any

from mdpcheck.assembly.audit.auditing import Audit
from mdpcheck.assembly.reports import plots, policy_plots, summaries, verdicts
from mdpcheck.assembly.reports.gathering import Findings
from mdpcheck.assembly.reports.verdicts import Facts, figure
from mdpcheck.assembly.system.loading import to_toml
from mdpcheck.certificate.result import Proof
from mdpcheck.report.blocks import Block, Code, Columns, Finding, Heading, Items, Picture, Text
from mdpcheck.suite.results import SuiteResults
from mdpcheck.version import __version__

_EVIDENCE = (
    "Exact evidence is a certificate checked in integers. Bounded evidence is an interval that allows for rounding. "
    "Computed evidence is plain floating point, and simulated evidence is statistical. A margin is the room by which "
    "a check passed: 0 means that it holds with equality somewhere. The optimality theorem's margin is how much "
    "dearer the next best order is, at its least."
)


def _instance_file(keys: Facts) -> Code:
    return Code(to_toml({key: value for key, value in keys.items() if key != "name"}).strip())


def _reproduction(*commands: str) -> list[Block]:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    made = f"Written by mdpcheck {__version__} on Python {platform.python_version()}, with {libraries}."
    return [Heading("Reproducing this report"), Code("\n".join(commands)), Text(made)]


def _not_proved(results: list[Any], exact: bool) -> list[Block]:
    items = [
        "The theorems in general. Each check is about the numbers of one instance, and says nothing of others.",
        "Anything outside the bounds. Their effect on the gain is measured against a wider model, not proved.",
        "Anything but the long-run average cost from the empty system: not discounted cost, and not a finite horizon.",
    ]
    if not exact:
        items.append("Exact equality. In floating point a regret of about 1e-10 of the gain, or less, counts as a tie.")
    if any(result["instance"]["time"] == "continuous" for result in results):
        items.append(
            "Optimality in the true continuous-time system, whose state holds the age of every open order. The slotted "
            "MDP has the pipeline but orders only at slot ends, and the event-level MDP assumes Eq. (4)."
        )
    return [Heading("What is not proved"), Items(items)]


def _claims(result: Facts, findings: Findings) -> list[Block]:
    proof, table = findings.proof, verdicts.claims(result)
    proved = isinstance(proof, Proof) and result["policy"] == "myopic" and proof.verdict == result["verdict"]
    simulated = findings.crosscheck and any(m.name == "simulation" and m.agrees for m in findings.crosscheck.methods)

    def evidence(claim: Facts) -> str:
        if proved and claim["id"] in ("theorem-3", "theorem-6"):
            return "exact"
        return claim["evidence"] + ", simulated" * bool(
            simulated and claim["id"] == "equation-7" and claim["status"] == "holds"
        )

    rows = [[*row, evidence(claim)] for row, claim in zip(table.rows, result["claims"], strict=True)]
    details = Items([f"{claim['title']}. {claim['detail']}" for claim in result["claims"]])
    blocks: list[Block] = [Columns(table.align + "l", [*table.header, "Evidence"], rows), Text(_EVIDENCE), details]
    if isinstance(proof, str):
        return [*blocks, Text(f"No certificate was made: {proof}")]
    opening = Text("A certificate was made, and the independent checker found that it proves this:")
    return [*blocks, opening, Items([*proof.statement[1:], *filter(None, [proof.caveat])])]


def of_instance(findings: Findings, source: str | None) -> tuple[str, list[Block]]:
    diff, instance, proof = findings.diff, findings.diff.verification.instance, findings.proof
    result = diff.verification.to_dict()
    opening = verdicts.finding(result)
    checks = verdicts.crosschecks(findings.crosscheck.to_dict()) if findings.crosscheck else [Text("None was run.")]
    if findings.crosscheck and findings.crosscheck.outcome == "disagree":
        opening.insert(
            1, Finding("disagree", "A cross-check disagrees with the solver, so do not rely on this verdict.")
        )
    if findings.contradicted:
        opening.insert(
            1, Finding("refuted", "The exact certificate refutes the candidate, by less than floating point shows.")
        )
    policy = "" if result["policy"] == "myopic" else f" --policy {shlex.quote(result['policy'])}"
    file = shlex.quote(source or "instance.toml")
    commands = [f"mdpcheck report {file}{policy}{' --quick' * (findings.crosscheck is None)} -o report.html"]
    if isinstance(proof, Proof):
        commands += [f"mdpcheck certify {file}{policy} -o proof.json.gz", "mdpcheck check proof.json.gz"]
    demand, capacity = instance.rates
    fractile = float(instance.shortage / (instance.shortage + instance.h2))
    return f"Verification of {instance.name or 'an instance'}", [
        *opening,
        Heading("The instance"),
        _instance_file(result["instance"]),
        Text(
            f"Mean demand is {demand:.4g} and mean capacity {capacity:.4g}, a load of {instance.load:.1%}. "
            f"The critical fractile is {fractile:.4g}."
        ),
        Heading("The claims"),
        *_claims(result, findings),
        Heading("The table and the optimum"),
        *verdicts.targets(result),
        *verdicts.gains(result),
        Heading("The differences"),
        *verdicts.differences(diff, diff.groups(), 15),
        Heading("Plots"),
        Picture("targets", "The targets by queue length.", partial(policy_plots.targets, diff)),
        Picture(
            "regret",
            "The candidate's regret, at its largest over the pipelines, with both policies.",
            partial(policy_plots.regret, diff),
        ),
        Picture(
            "orderings",
            "Production J(i) within a lead time from queue length i. The two orderings hold when no curves cross."
            + " Shown for phase 0." * (instance.phases > 1),
            partial(plots.orderings, findings.beyond, len(diff.verification.table), fractile),
        ),
        Picture(
            "interval",
            "The guaranteed interval for the optimal gain. A last sharp drop is a restart from a better iterate.",
            partial(plots.closing, findings.history),
        ),
        Heading("The truncation"),
        *verdicts.truncation(result),
        Heading("Cross-checks"),
        *checks,
        *_not_proved([result], isinstance(proof, Proof) and proof.verdict != "bounded"),
        *_reproduction(*commands),
    ]


def of_suite(suite: SuiteResults) -> tuple[str, list[Block]]:
    done, failed = [result for result in suite.results if result["status"] == "done"], summaries.failures(suite)
    blocks: list[Block] = [
        summaries.suite_finding(suite),
        Picture("verdicts", "The outcomes, by each value of each factor.", partial(plots.outcomes, suite)),
    ]
    if failed:
        blocks += [Heading("Failures"), *summaries.failure_rows(failed, 60)]
    for result in [result for result in failed if result["status"] == "done"][:3]:
        blocks += [
            Heading(f"In detail: {result['name']}"),
            *verdicts.finding(result),
            _instance_file(result["instance"]),
        ]
        blocks += [*verdicts.targets(result), *verdicts.gains(result)]
    if done:
        tally: dict[str, Counter[str]] = {}
        for claim in (claim for result in done for claim in result["claims"]):
            tally.setdefault(claim["title"], Counter())[claim["status"]] += 1
        statuses = ("holds", "fails", "undecided", "not-applicable")
        counts = [[title, *(str(count[status]) for status in statuses)] for title, count in tally.items()]
        mdps = [solved for result in done for solved in result["legs"]]
        at_bound = max(max(solved["bound_probabilities"].values()) for solved in mdps)
        blocks += [
            Heading("The claims"),
            Columns("prrrr", ["Claim", *map(str.capitalize, statuses)], counts),
            Heading("Savings by factor"),
            *summaries.factor_rows(suite),
            Heading("The truncation"),
            Text(
                f"The largest probability at any bound is {at_bound:.1g}, and far "
                f"wider bounds move no gain by more than {max(mdp['truncation_error'] for mdp in mdps):.1g} of itself."
            ),
        ]
    rows = [
        [r["name"], r["outcome"], f"{r['states']:,}", figure(r["optimal"]["gain"]), figure(r["candidate"]["gain"])]
        for r in done[:2000]
    ]
    header = ["Instance", "Outcome", "States", "Optimal gain", "Candidate's gain"]
    blocks += [
        Heading("Every solved instance" if len(rows) == len(done) else "The first 2,000 solved instances")
    ] * bool(rows)
    blocks += [Columns("plrrr", header, rows)] * bool(rows)
    command = (
        f"mdpcheck suite {shlex.quote(suite.source)} --policy {shlex.quote(suite.settings['policy'])} --out results"
    )
    return f"Verification of the suite {suite.name}", [
        *blocks,
        *_not_proved(done, exact=False),
        *_reproduction(command, "mdpcheck report results -o report.html"),
        Text(f"The results are from mdpcheck {suite.package}. A suite makes no certificates and no cross-checks."),
    ]


def of_audit(found: Audit) -> tuple[str, list[Block]]:
    blocks = summaries.audit(found)
    blocks.insert(
        2, Picture("savings", "The mean saving in each row of the two tables.", partial(plots.audited, found))
    )
    return "Audit of the tables in arXiv:2105.08991v1", [*blocks, *_reproduction("mdpcheck audit -o audit.html")]
