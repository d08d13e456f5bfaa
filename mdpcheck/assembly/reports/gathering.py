"""All the evidence on one instance, gathered for a report."""

from dataclasses import dataclass

from mdpcheck.assembly.proofs import certificates
from mdpcheck.assembly.proofs.unbounded import UnboundedProof
from mdpcheck.assembly.system.candidates import Policy
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.myopic import survival
from mdpcheck.assembly.verdicts.crosschecks import Crosscheck, run_crosschecks
from mdpcheck.assembly.verdicts.differences import Diff
from mdpcheck.assembly.verdicts.preparation import Choice
from mdpcheck.assembly.verdicts.verification import gather_evidence
from mdpcheck.certificate.result import Proof
from mdpcheck.errors import InputError
from mdpcheck.mdp.types import Floats, Gain
from mdpcheck.progress import Progress, silent

_MOST_CERTIFIED = 400_000
_MOST_TERMS = 8_000_000


@dataclass(frozen=True)
class Findings:
    diff: Diff
    beyond: Floats
    """P(J > j) by (queue, j), in phase 0."""
    history: tuple[Gain, ...]
    proof: Proof | str
    """The certificate of the bounded MDP, or why there is none."""
    unbounded: UnboundedProof
    crosscheck: Crosscheck | None

    @property
    def contradicted(self) -> bool:
        """Whether exact arithmetic refutes a candidate that floating point took for optimal."""
        refuted = isinstance(self.proof, Proof) and self.proof.verdict == "suboptimal"
        return refuted and self.diff.verification.verdict == "optimal"

    @property
    def outcome(self) -> str:
        disagreed = self.crosscheck is not None and self.crosscheck.outcome == "disagree"
        return "refuted" if disagreed or self.contradicted else self.diff.verification.outcome


def gather(
    instance: Instance, policy: Policy, quick: bool, progress: Progress = silent, mdp: Choice = "auto"
) -> Findings:
    """`quick` leaves out the certificate and the cross-checks."""
    found = gather_evidence(instance, policy, progress=progress, mdp=mdp)
    proof: Proof | str
    if quick:
        proof = "this is a quick report."
    elif found.exact_in_time.grid.n_states > _MOST_CERTIFIED:
        proof = f"a report certifies at most {_MOST_CERTIFIED:,} states; mdpcheck certify goes further."
    elif found.exact_in_time.grid.n_states * found.exact_in_time.grid.terms > _MOST_TERMS:
        proof = "it would take minutes for this many transitions; mdpcheck certify goes further."
    else:
        progress("making and checking a certificate")
        try:
            proof = certificates.build(found)[1]
        except InputError as error:
            proof = str(error)
    crosscheck = None if quick else run_crosschecks(found, progress=progress)
    return Findings(
        Diff(found),
        survival(found.myopic.law)[:: instance.phases],
        found.deciding.solution.history,
        proof,
        found.proof,
        crosscheck,
    )
