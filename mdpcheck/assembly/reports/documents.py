"""What a report holds, and in what order: for one instance, for a suite, and for the audit."""

from functools import partial
from typing import Any, cast

from mdpcheck.assembly.audit.recomputed import Audit
from mdpcheck.assembly.proofs.unbounded import UnboundedProof
from mdpcheck.assembly.reports import differences, plots, policy_plots, summaries, verdicts
from mdpcheck.assembly.system.instance_files import to_toml
from mdpcheck.assembly.system.myopic import survival
from mdpcheck.assembly.verdicts.differences import AssemblyDiff
from mdpcheck.assembly.verdicts.evidence import Evidence
from mdpcheck.certificates.result import Proof
from mdpcheck.display import plural
from mdpcheck.report import evidence, suite_plots, suites
from mdpcheck.report.blocks import Block, Code, Columns, Finding, Formula, Heading, Items, Picture, Text, Typeset
from mdpcheck.report.evidence import MOST_LISTED, Document, Findings, Sections
from mdpcheck.report.wording import Facts, average
from mdpcheck.suite.results import SuiteResults, shown_outcome

_EVIDENCE = (
    "Evidence is proved where it holds with no bounds, and exact where a certificate of the bounded model was checked "
    "in integers. Bounded evidence is an interval that allows for rounding, computed evidence is plain floating point, "
    "and simulated evidence is statistical."
)
_TYPESET = {
    "ordering-lower": Typeset(r"$J(i) \le J(i+1)$ stochastically"),
    "ordering-upper": Typeset(r"$J(i+1) \le J(i) + 1$ stochastically"),
}
_THE_SYSTEM: list[Block] = [
    Text(Typeset("With $n$ the bought modules in stock less the made ones that wait, the cost per unit of time is")),
    Formula(r"(b + h_1) \max(-n, 0) + h_2 \max(n, 0)."),
    Text(
        Typeset(
            "Let $J(i)$ be the modules that the line finishes within a lead time from queue length $i$. The myopic "
            "table orders the position, which is $n$ plus all open orders, up to"
        )
    ),
    Formula(r"T(i) = \min \left\{ y : P(J(i) \le y) \ge \frac{b + h_1}{b + h_1 + h_2} \right\}."),
]


def _instance_file(keys: Facts) -> Code:
    return Code(to_toml({key: value for key, value in keys.items() if key != "name"}).strip())


def _not_proved(results: list[Any], exact: bool) -> list[str]:
    bounded = [result for result in results if result["scope"] == "bounded"]
    items = ["The theorems in general. Each check is about the numbers of one instance, and says nothing of others."]
    if bounded:
        where = "" if len(bounded) == len(results) else f", for {plural(len(bounded), 'instance')}"
        items += [
            f"Anything outside the bounds{where}. Their effect on the cost is measured on a wider model, not proved.",
            "Anything but the long-run average cost from the empty system: not discounted cost, nor a finite horizon.",
        ]
    if bounded and not exact:
        items.append("Exact equality. In floating point a regret of about 1e-10 of the cost, or less, counts as a tie.")
    if any(result["mdp"] == "reduced" for result in results):
        items.append("Eq. (4) by the MDP: the reduced MDP assumes it, and the full one was not solved.")
    if any(result["instance"]["time"] == "continuous" for result in bounded):
        items.append(
            "Optimality in the true continuous-time system, whose state holds the age of every open order. The slotted "
            "MDP has the pipeline but orders only at slot ends, and the event-level MDP assumes Eq. (4)."
        )
    return items


def _evidence(claim: Facts, result: Facts, findings: Findings) -> str:
    """The strongest kind of evidence for a claim, as `_EVIDENCE` defines them."""
    certificate = findings.proof
    crosscheck = findings.crosscheck
    if claim["id"] in ("theorem-3", "theorem-6") and result["policy"] == "myopic":
        if result["scope"] == "unbounded":
            return "proved"
        if not isinstance(certificate, str) and certificate.verdict == result["verdict"]:
            return "exact"
    simulated = crosscheck and any(method.name == "simulation" and method.agrees for method in crosscheck.methods)
    if simulated and claim["id"] == "equation-7" and claim["status"] == "holds":
        return f"{claim['evidence']}, simulated"
    return str(claim["evidence"])


def _claims(result: Facts, findings: Findings) -> list[Block]:
    table = verdicts.claims(result)
    rows = [
        [_TYPESET.get(claim["id"], title), *rest, _evidence(claim, result, findings)]
        for (title, *rest), claim in zip(table.rows, result["claims"], strict=True)
    ]
    blocks: list[Block] = [Columns(table.align + "l", [*table.header, "Evidence"], rows), Text(_EVIDENCE)]
    details = [f"{claim['title']}. {claim['detail']}" for claim in result["claims"] if claim["status"] != "holds"]
    return [*blocks, Items(details)] if details else blocks


def _proofs(result: Facts, unbounded: UnboundedProof, certificate: Proof | str) -> list[Block]:
    blocks: list[Block] = [Text(f"There is no proof for the system with no bounds. {unbounded.reason}")]
    if unbounded.proved:
        blocks = [
            Text("For the system with no bounds, and without any MDP, this is proved:"),
            Items(unbounded.statement),
        ]
        if result["scope"] == "bounded":
            blocks.append(Finding("disagree", "The MDP contradicts this proof, which is a fault in mdpcheck."))
    if isinstance(certificate, str):
        return [*blocks, Text(f"No certificate of the bounded MDP was made: {certificate}")]
    opening = Text("A certificate of the bounded MDP was made, and the independent checker found that it proves this:")
    return [*blocks, opening, Items([*certificate.statement[1:], *filter(None, [certificate.caveat])])]


def _pictures(found: Evidence, diff: AssemblyDiff, fractile: float) -> list[Block]:
    result = found.result
    beyond = survival(found.myopic.law)[:: result.instance.phases]
    phase = ", in phase 0" if result.instance.phases > 1 else ""
    orderings = Typeset(f"The law of $J(i)${phase}. The two orderings hold when no curves cross.")
    regret = "The candidate's regret, at its largest over the pipelines, with both policies."
    closing = (
        "The guaranteed interval for the least average cost. A last sharp drop is a restart from a better iterate."
    )
    return [
        Picture("targets", "The targets by queue length.", partial(policy_plots.targets, diff)),
        Picture("regret", regret, partial(policy_plots.regret, diff)),
        Picture("orderings", orderings, partial(plots.orderings, beyond, len(result.table), fractile)),
        Picture("interval", closing, partial(plots.closing, found.deciding.solution.history)),
    ]


def of_instance(found: Evidence, findings: Findings) -> Sections:
    diff = cast(AssemblyDiff, findings.diff)
    instance = found.result.instance
    result = found.result.to_dict()
    demand, capacity = instance.rates
    fractile = float(instance.shortage / (instance.shortage + instance.h2))
    body = [
        Heading("The instance"),
        _instance_file(result["instance"]),
        Text(
            f"Mean demand is {demand:.4g} and mean capacity {capacity:.4g}, a load of {instance.load:.1%}. "
            f"The critical fractile is {fractile:.4g}."
        ),
        Heading("The claims"),
        *_THE_SYSTEM,
        *_claims(result, findings),
        Heading("The proofs"),
        *_proofs(result, found.proof, findings.proof),
        Heading("The table and the optimum"),
        *verdicts.targets(result),
        *verdicts.gains(result),
        Heading("The differences"),
        *differences.in_full(diff, diff.groups(["recurrent"]), 15),
        Heading("Plots"),
        *_pictures(found, diff, fractile),
        Heading("The truncation"),
        *verdicts.truncation(result),
    ]
    return Sections(body, _not_proved([result], findings.is_exact), found.proof.proved, mdp=found.result.mdp)


def _solved_instances(suite: SuiteResults, done: list[dict[str, Any]]) -> list[Block]:
    mdps = [solved for result in done for solved in result["legs"]]
    at_bound = max(max(solved["bound_probabilities"].values()) for solved in mdps)
    moved = max(solved["truncation_error"] for solved in mdps)
    rows = [
        [
            result["name"],
            shown_outcome(result),
            "every queue" if result["scope"] == "unbounded" else f"queues to {result['bounds']['queue']:,}",
            result["mdp"],
            average(result["optimal"], result["legs"][0]["converged"]),
            average(result["candidate"]),
        ]
        for result in done[:MOST_LISTED]
    ]
    return [
        *evidence.claim_counts(suite, "title", ("holds", "fails", "undecided", "not-applicable")),
        Heading("Savings by factor"),
        *summaries.factor_rows(suite),
        Heading("The truncation"),
        Text(
            f"The largest probability at any bound is {at_bound:.1g}, and far "
            f"wider bounds move no least average cost by more than {moved:.1g} of itself."
        ),
        evidence.instances_heading(len(done)),
        Columns("plllrr", ["Instance", "Verdict", "Scope", "MDP", "Least cost", "The policy's"], rows),
    ]


def of_suite(suite: SuiteResults) -> Document:
    done = suite._done
    failed = suites.failures(suite)
    blocks: list[Block] = [
        summaries.suite_finding(suite),
        Picture("verdicts", "The verdicts, by each value of each factor.", partial(suite_plots.outcomes, suite)),
    ]
    if failed:
        blocks += [Heading("Failures"), *suites.failure_rows(failed, 60)]
    for result in [result for result in failed if result["status"] == "done"][:3]:
        blocks += [Heading(f"In detail: {result['name']}"), *verdicts.finding(result), Text(result["reach"])]
        blocks += [_instance_file(result["instance"]), *verdicts.targets(result), *verdicts.gains(result)]
    if notes := summaries.suite_notes(suite):
        blocks += [Heading("Caveats"), *suites.note_lines(notes, 60, "see results.csv")]
    if done:
        blocks += _solved_instances(suite, done)
    return evidence.of_suite(suite, blocks, _not_proved(done, exact=False))


def of_audit(found: Audit) -> Document:
    blocks = summaries.audit(found)
    picture = Picture("savings", "The mean saving in each row of the two tables.", partial(plots.audited, found))
    blocks.insert(2, picture)
    blocks += evidence.reproduction("mdpcheck audit -o audit.html")
    return Document("Audit of the tables in arXiv:2105.08991v1", blocks, {"outcome": "done"})
