"""Solving the legs of an instance, and weighing them into one verdict."""

from dataclasses import dataclass

from mdpcheck.assembly.mdps.forms import PolicyForm, describe
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.myopic import Myopic
from mdpcheck.assembly.system.tables import Table
from mdpcheck.assembly.verdicts import claims
from mdpcheck.assembly.verdicts.legs import SolvedLeg, bound_name, run_leg
from mdpcheck.assembly.verdicts.results import Leg, Verification
from mdpcheck.assembly.verdicts.setting import Setting
from mdpcheck.mdp.regret import tolerance_of
from mdpcheck.mdp.types import ACCURACY, Kind, Verdict
from mdpcheck.progress import Progress

_LEGS = {
    "period": ("full MDP", "nothing but its bounds"),
    "slot": ("slotted full MDP", "orders and cost readings at slot ends"),
    "event": ("event-level reduced MDP", "Eq. (4)"),
}


@dataclass(frozen=True)
class Study:
    """A verification with the arrays behind it, for those that go on to list, draw or certify."""

    result: Verification
    myopic: Myopic
    leg: SolvedLeg
    """The one that decides."""
    exact_in_time: SolvedLeg


def _weigh(legs: list[SolvedLeg], which: int) -> tuple[SolvedLeg, Verdict, str]:
    """The deciding leg for one candidate, the verdict and its reason.

    In continuous time the event-level leg has the true gains. The slotted one decides where it has them
    too. Unless orders cost money, which makes slots a mere approximation, "optimal" needs both.
    """
    full, timed = legs[0], legs[-1]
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


def _leg(leg: SolvedLeg) -> Leg:
    grid, judged = leg.grid, leg.judged[0]
    uses = [
        {side: float(use.probability[mask].sum()) for side, mask in use.at(grid).items()}
        for use in (judged.use, leg.reduced.use)
    ]
    return Leg(
        *_LEGS[grid.production.unit],
        judged.verdict,
        grid.n_states,
        leg.solution.sweeps,
        leg.solution.converged,
        leg.solution.gain,
        judged.comparison.run.gain,
        grid.box.to_bounds(grid.production.steps if grid.production.unit == "slot" else None),
        {side: max(use[side] for use in uses) for side in uses[0]},
        leg.truncation_error,
    )


def _notes(myopic: Myopic, leg: SolvedLeg, form: PolicyForm) -> list[str]:
    instance, notes = myopic.instance, []
    if outside := claims.departures(instance):
        steps = claims.broken_steps(myopic) or ["Every step of the argument still goes through."]
        notes.append(f"The paper's optimality theorem does not cover {' and '.join(outside)}. {' '.join(steps)}")
    if instance.time == "continuous" and instance.order_cost:
        notes.append("With an order cost it matters when one may order, so the slotted MDP is only an approximation.")
    if (
        leg.grid.production.can_queue
        and form.targets
        and len(form.targets) > 0.8 * leg.grid.box.queue > leg.grid.production.saturation
    ):
        notes.append("The optimal target is still changing near the queue bound, so its last row may not hold beyond.")
    if leg.truncation_error > ACCURACY and leg.guide.solution.converged and leg.reduced.solution.converged:
        sides = " and ".join(bound_name(side, leg.grid.box) for side in leg.holding_back) or "the bounds"
        notes.append(
            f"The gains are those of the bounded model: the optimum is held back by {sides}. "
            f"On far wider bounds the optimal gain is {leg.guide.solution.gain.gain:.9g}."
        )
    return notes


def _summary(title: str, verdict: Verdict, reason: str, leg: SolvedLeg) -> str:
    subject, found = title[0].upper() + title[1:], leg.judged[0].comparison
    if verdict == "inconclusive":
        return f"Inconclusive for {title}: {reason}."
    if verdict == "optimal":
        return f"{subject} is optimal: {reason}."
    excess, best = found.run.gain.gain - found.optimal.gain, found.optimal.gain
    if found.run.gain.lower <= found.optimal.upper:
        return f"{subject} is suboptimal, by too little to show in the gain: {reason}."
    percent = f" ({100 * excess / best:.3g}%)" if found.optimal.lower > 0 else ""
    return f"{subject} is suboptimal, by {excess:.6g}{percent} per unit of time: {reason}."


def conduct(instance: Instance, setting: Setting, max_sweeps: int, progress: Progress) -> Study:
    myopic, candidate = setting.myopic, setting.candidates[0]
    legs = [run_leg(production, box, setting.candidates, max_sweeps, progress) for production, box in setting.models]
    leg, verdict, reason = _weigh(legs, 0)
    own_leg, own_verdict, own_reason = _weigh(legs, -1)
    found = leg.judged[0].comparison
    tolerance = tolerance_of(leg.solution, leg.grid.scale)
    form = describe(leg.grid, leg.solution, tolerance) if leg.solution.converged else PolicyForm("unknown")
    summaries = tuple(_leg(each) for each in sorted(legs, key=lambda each: each is not leg))
    result = Verification(
        instance=instance,
        policy=candidate.name,
        verdict=verdict,
        summary=_summary(candidate.title, verdict, reason, leg),
        states=leg.grid.n_states,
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
            *claims.gain_claims(myopic, legs[0], own_leg),
            claims.optimality_claim(instance, own_leg, own_leg.judged[-1], own_verdict, own_reason),
        ),
        legs=summaries,
        notes=(*setting.notes, *_notes(myopic, leg, form)),
    )
    return Study(result, myopic, leg, legs[-1])
