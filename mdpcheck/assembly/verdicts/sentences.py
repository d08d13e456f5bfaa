"""A verdict in words: its summary, how far it reaches, and its caveats."""

from mdpcheck.assembly.mdps.forms import PolicyForm
from mdpcheck.assembly.proofs.unbounded import UnboundedProof
from mdpcheck.assembly.reports.wording import NOT_COVERED
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.myopic import Myopic
from mdpcheck.assembly.verdicts import claims
from mdpcheck.assembly.verdicts.rules import bound_name
from mdpcheck.assembly.verdicts.solved import SolvedMDP
from mdpcheck.mdp.types import ACCURACY, Gain, Verdict

FAULT = (
    "the proof says that it is optimal and the MDP that it is not. This is a fault in mdpcheck; "
    "please report it with the instance"
)


def _cost(gain: Gain) -> str:
    return "0" if gain.lower <= 0 <= gain.upper else f"{gain.gain:.7g}"


def _per_time(instance: Instance) -> str:
    return "a period" if instance.time == "discrete" else "per unit of time"


def summary(title: str, verdict: Verdict, reason: str, solved: SolvedMDP) -> str:
    subject, found = title[0].upper() + title[1:], solved.judged[0].comparison
    own, best, per_time = found.run.gain, found.optimal, _per_time(solved.grid.instance)
    if verdict == "inconclusive":
        return f"No verdict on {title}: {reason}."
    if verdict == "optimal":
        return f"{subject} has the least average cost, {_cost(own)} {per_time}."
    if own.lower <= best.upper or _cost(own) == _cost(best):
        return (
            f"{subject} is suboptimal, by too little to show in its average cost of {_cost(own)} {per_time}: {reason}."
        )
    percent = f" ({100 * (own.gain / best.gain - 1):.3g}%)" if best.lower > 0 else ""
    return (
        f"{subject} is suboptimal: its average cost is {_cost(own)} {per_time}, "
        f"{own.gain - best.gain:.6g}{percent} above the least, {_cost(best)}."
    )


def reach(verdict: Verdict, solved: SolvedMDP, proof: UnboundedProof | None) -> str:
    """`proof` is None unless it succeeded and stands."""
    grid = solved.grid
    where = f"the {'full' if grid.full else 'reduced'} MDP ({grid.n_states:,} states, queues up to {grid.box.queue:,})"
    proved = "every queue length and all costs" if proof and proof.all_costs else "every queue length"
    if verdict == "inconclusive":
        return f"Tried on {where}" + (f"; apart from that, the table is proved for {proved}." if proof else ".")
    if verdict == "suboptimal":
        return f"Found on {where}, and it stands on far wider bounds."
    if proof:
        return f"Checked on {where}, and proved for {proved}."
    return f"Checked on {where}, but not proved for longer queues."


def _outside_the_theorem(myopic: Myopic) -> str | None:
    if not (outside := claims.departures(myopic.instance)):
        return None
    steps = claims.broken_steps(myopic) or ["Every step of the argument still goes through."]
    return f"{NOT_COVERED} {' and '.join(outside)}. {' '.join(steps)}"


def _slots_approximate(solved: SolvedMDP, slotted: bool) -> str | None:
    if not (slotted and solved.grid.instance.order_cost):
        return None
    return "With an order cost it matters when one may order, so the slotted MDP is only an approximation."


def _rows_go_on(form: PolicyForm, solved: SolvedMDP) -> str | None:
    if form.up_to_queue is None:
        return None
    price = "too little to show"
    if form.excess > ACCURACY / 100 * solved.solution.gain.gain:
        price = f"about {form.excess:.2g} {_per_time(solved.grid.instance)}"
    return (
        f"The optimal target is still changing beyond queue {form.up_to_queue}, so the optimal rows stop there. "
        f"A table of them, saved or copied, is not optimal at longer queues; its extra cost is {price}."
    )


def _held_back(solved: SolvedMDP) -> str | None:
    wide = solved.wide_solution.solution
    converged = solved.solution.converged and solved.reduced.solution.converged and wide.converged
    if not converged or solved.truncation_error <= ACCURACY:
        return None
    sides = " and ".join(bound_name(side, solved.grid.box) for side in solved.holding_back) or "the bounds"
    return (
        f"The costs are those of the bounded model: the optimum is held back by {sides}. "
        f"On far wider bounds the least average cost is {wide.gain.gain:.9g}."
    )


def _proved_all_the_same(verdict: Verdict, proof: UnboundedProof | None) -> str | None:
    if verdict != "inconclusive" or proof is None:
        return None
    return "The proof with no bounds covers this table, so it is optimal whatever this MDP shows: see mdpcheck prove."


def notes(
    myopic: Myopic,
    mdps: list[SolvedMDP],
    solved: SolvedMDP,
    form: PolicyForm,
    verdict: Verdict,
    proof: UnboundedProof | None,
) -> list[str]:
    found = (
        _proved_all_the_same(verdict, proof),
        _outside_the_theorem(myopic),
        _slots_approximate(solved, slotted=len(mdps) > 1),
        _rows_go_on(form, solved),
        _held_back(solved),
    )
    return [note for note in found if note]
