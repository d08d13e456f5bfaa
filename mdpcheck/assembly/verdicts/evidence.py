"""Solving the MDPs of an instance, and weighing them into one verdict."""

from dataclasses import dataclass

from mdpcheck.assembly.mdps.forms import PolicyForm, describe
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.myopic import Myopic
from mdpcheck.assembly.system.tables import Table
from mdpcheck.assembly.verdicts import claims
from mdpcheck.assembly.verdicts.preparation import Problem
from mdpcheck.assembly.verdicts.results import MDPSummary, Verification
from mdpcheck.assembly.verdicts.rules import bound_name
from mdpcheck.assembly.verdicts.solved import SolvedMDP, solve_and_judge
from mdpcheck.mdp.regret import tolerance_of
from mdpcheck.mdp.types import ACCURACY, Kind, Verdict
from mdpcheck.progress import Progress

_NAMES = {
    "period": ("full MDP", "nothing but its bounds"),
    "slot": ("slotted full MDP", "orders and cost readings at slot ends"),
    "event": ("event-level reduced MDP", "Eq. (4)"),
}


@dataclass(frozen=True)
class Evidence:
    """A verification with the arrays behind it, for those that go on to list, draw or certify."""

    result: Verification
    myopic: Myopic
    deciding: SolvedMDP
    """The one that decides."""
    exact_in_time: SolvedMDP


def _weigh(mdps: list[SolvedMDP], which: int) -> tuple[SolvedMDP, Verdict, str]:
    """The deciding MDP for one candidate, the verdict and its reason.

    In continuous time the event-level MDP has the true gains. The slotted one decides where it has them
    too. Unless orders cost money, which makes slots a mere approximation, "optimal" needs both.
    """
    full, timed = mdps[0], mdps[-1]
    ours, theirs = full.judged[which], timed.judged[which]
    if full is timed or timed.grid.instance.order_cost:
        return timed, theirs.verdict, theirs.reason
    gains = [(judged.comparison.optimal.gain, judged.comparison.run.gain.gain) for judged in (ours, theirs)]
    alike = all(abs(a - b) <= ACCURACY / 50 * max(abs(b), timed.grid.scale) for a, b in zip(*gains, strict=True))
    if ours.verdict == theirs.verdict:
        return (full, ours.verdict, ours.reason) if alike else (timed, theirs.verdict, theirs.reason)
    if theirs.verdict == "optimal":
        return (timed, "inconclusive", f"it is optimal event by event, but on the slotted full MDP {ours.reason}")
    return timed, theirs.verdict, theirs.reason


def _summarise(solved: SolvedMDP) -> MDPSummary:
    grid, judged = solved.grid, solved.judged[0]
    uses = [
        {side: float(use.probability[mask].sum()) for side, mask in use.at(grid).items()}
        for use in (judged.use, solved.reduced.use)
    ]
    return MDPSummary(
        *_NAMES[grid.production.unit],
        judged.verdict,
        grid.n_states,
        solved.solution.sweeps,
        solved.solution.converged,
        solved.solution.gain,
        judged.comparison.run.gain,
        grid.box.to_bounds(grid.production.steps if grid.production.unit == "slot" else None),
        {side: max(use[side] for use in uses) for side in uses[0]},
        solved.truncation_error,
    )


def _notes(myopic: Myopic, solved: SolvedMDP, form: PolicyForm) -> list[str]:
    instance, notes = myopic.instance, []
    if outside := claims.departures(instance):
        steps = claims.broken_steps(myopic) or ["Every step of the argument still goes through."]
        notes.append(f"The paper's optimality theorem does not cover {' and '.join(outside)}. {' '.join(steps)}")
    if instance.time == "continuous" and instance.order_cost:
        notes.append("With an order cost it matters when one may order, so the slotted MDP is only an approximation.")
    if (
        solved.grid.production.can_queue
        and form.targets
        and len(form.targets) > 0.8 * solved.grid.box.queue > solved.grid.production.saturation
    ):
        notes.append("The optimal target is still changing near the queue bound, so its last row may not hold beyond.")
    if (
        solved.truncation_error > ACCURACY
        and solved.wide_solution.solution.converged
        and solved.reduced.solution.converged
    ):
        sides = " and ".join(bound_name(side, solved.grid.box) for side in solved.holding_back) or "the bounds"
        notes.append(
            f"The gains are those of the bounded model: the optimum is held back by {sides}. "
            f"On far wider bounds the optimal gain is {solved.wide_solution.solution.gain.gain:.9g}."
        )
    return notes


def _summary(title: str, verdict: Verdict, reason: str, solved: SolvedMDP) -> str:
    subject, found = title[0].upper() + title[1:], solved.judged[0].comparison
    if verdict == "inconclusive":
        return f"Inconclusive for {title}: {reason}."
    if verdict == "optimal":
        return f"{subject} is optimal: {reason}."
    excess, best = found.run.gain.gain - found.optimal.gain, found.optimal.gain
    if found.run.gain.lower <= found.optimal.upper:
        return f"{subject} is suboptimal, by too little to show in the gain: {reason}."
    percent = f" ({100 * excess / best:.3g}%)" if found.optimal.lower > 0 else ""
    return f"{subject} is suboptimal, by {excess:.6g}{percent} per unit of time: {reason}."


def find_evidence(instance: Instance, problem: Problem, max_sweeps: int, progress: Progress) -> Evidence:
    myopic, candidate = problem.myopic, problem.candidates[0]
    mdps = [
        solve_and_judge(production, box, problem.candidates, max_sweeps, progress) for production, box in problem.models
    ]
    solved, verdict, reason = _weigh(mdps, 0)
    own, own_verdict, own_reason = _weigh(mdps, -1)
    found = solved.judged[0].comparison
    tolerance = tolerance_of(solved.solution, solved.grid.scale)
    form = describe(solved.grid, solved.solution, tolerance) if solved.solution.converged else PolicyForm("unknown")
    summaries = tuple(_summarise(each) for each in sorted(mdps, key=lambda each: each is not solved))
    result = Verification(
        instance=instance,
        policy=candidate.name,
        verdict=verdict,
        summary=_summary(candidate.title, verdict, reason, solved),
        states=solved.grid.n_states,
        optimal=found.optimal,
        candidate=found.run.gain,
        table=myopic.table,
        candidate_table=candidate.rule if isinstance(candidate.rule, Table) else None,
        optimal_policy=form,
        differing_states=found.count(Kind.RECURRENT),
        transient_states=found.count(Kind.TRANSIENT),
        tied_states=found.count(Kind.TIED),
        bound_limited_states=found.count(Kind.BOUND_LIMITED),
        tolerance=found.tolerance,
        bounds=summaries[0].bounds,
        claims=(
            *claims.table_claims(myopic),
            *claims.gain_claims(myopic, mdps[0], own),
            claims.optimality_claim(instance, own, own.judged[-1], own_verdict, own_reason),
        ),
        legs=summaries,
        notes=(*problem.notes, *_notes(myopic, solved, form)),
    )
    return Evidence(result, myopic, solved, mdps[-1])
