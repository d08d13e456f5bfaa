"""What a verification found, as plain values."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

from mdpcheck.assembly.mdps.costing import SHOWN_ROWS
from mdpcheck.assembly.system.instance import Bounds, Instance
from mdpcheck.assembly.system.tables import ReorderTable, Table
from mdpcheck.mdp.types import Gain, Verdict

if TYPE_CHECKING:
    from mdpcheck.assembly.mdps.forms import PolicyForm

Status = Literal["holds", "fails", "undecided", "not-applicable"]


def _gain_to_dict(gain: Gain, converged: bool) -> dict[str, float | None]:
    """Without convergence only the interval means anything."""
    return asdict(gain) | {"gain": gain.gain if converged else None}


@dataclass(frozen=True)
class Claim:
    """One statement of the paper, or one step of its argument, checked on its own."""

    id: str
    title: str
    status: Status
    margin: float | None
    """The room by which the check passed; negative where it did not."""
    checked: int
    unit: str
    """What `checked` counts."""
    evidence: str
    detail: str


@dataclass(frozen=True)
class MDPSummary:
    """One MDP that was solved. Discrete time has one; continuous time has a slotted and an event-level one."""

    name: str
    assumes: str
    verdict: Verdict
    states: int
    sweeps: int
    converged: bool
    optimal: Gain
    candidate: Gain
    bounds: Bounds
    bound_probabilities: dict[str, float]
    """At each of queue, order, low and high: the larger of the candidate's and the optimum's."""
    truncation_error: float
    """The relative change in the optimal gain when the reduced MDP gets far wider bounds."""

    def to_dict(self) -> dict[str, Any]:
        gains = {"optimal": _gain_to_dict(self.optimal, self.converged), "candidate": asdict(self.candidate)}
        return vars(self) | gains | {"bounds": self.bounds.to_dict()}


@dataclass(frozen=True)
class Verification:
    """The verdict on one candidate policy. Gains are per unit of time.

    The gains, counts and bounds are those of legs[0], the MDP that decides.
    """

    instance: Instance
    policy: str
    verdict: Verdict
    summary: str
    """The verdict and its reason, in a sentence."""
    mdp: Literal["full", "reduced"]
    """The one that was solved. The reduced one assumes Eq. (4)."""
    scope: Literal["unbounded", "bounded"]
    """unbounded when the table is also proved optimal with no bounds."""
    reach: str
    """How far the verdict reaches, in a sentence."""
    states: int
    optimal: Gain
    candidate: Gain
    table: Table
    """The myopic table."""
    candidate_table: Table | None
    """None for a policy that is no base-stock table."""
    candidate_s_S: ReorderTable | None
    optimal_policy: "PolicyForm"
    differing_states: int
    """Recurrent states in which another order is better. One is enough to refute the candidate."""
    transient_states: int
    """States in which another order is better, but to which the candidate does not return."""
    tied_states: int
    bound_limited_states: int
    tolerance: float
    """The largest regret that counted as a tie."""
    bounds: Bounds
    claims: tuple[Claim, ...]
    legs: tuple[MDPSummary, ...]
    notes: tuple[str, ...]

    @property
    def converged(self) -> bool:
        """If not, `optimal` is only an interval."""
        return self.legs[0].converged

    @property
    def excess(self) -> float:
        """What the candidate costs above the optimum."""
        return self.candidate.gain - self.optimal.gain

    @property
    def outcome(self) -> Literal["optimal", "refuted", "inconclusive"]:
        """The verdict and the claims together: refuted if the candidate is suboptimal or any claim fails."""
        if self.verdict == "suboptimal" or any(claim.status == "fails" for claim in self.claims):
            return "refuted"
        return self.verdict

    def claim(self, id: str) -> Claim:
        """The claim with this id, such as theorem-6."""
        return {claim.id: claim for claim in self.claims}[id]

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        return vars(self) | {
            "instance": self.instance.to_dict(),
            "optimal": _gain_to_dict(self.optimal, self.converged),
            "candidate": asdict(self.candidate),
            "table": self.table.to_list(SHOWN_ROWS),
            "candidate_table": self.candidate_table.to_list(SHOWN_ROWS) if self.candidate_table else None,
            "candidate_s_S": self.candidate_s_S.to_dict() if self.candidate_s_S else None,
            "optimal_policy": self.optimal_policy.to_dict(),
            "bounds": self.bounds.to_dict(),
            "claims": [asdict(claim) for claim in self.claims],
            "legs": [solved.to_dict() for solved in self.legs],
            "notes": list(self.notes),
            "converged": self.converged,
            "excess": self.excess if self.converged else None,
            "outcome": self.outcome,
        }
