"""An instance of the assembly system under a discount or a horizon. It is solved as a model is."""

from collections.abc import Sequence
from typing import Any

from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.instance_files import to_toml
from mdpcheck.assembly.system.model_measures import with_measures
from mdpcheck.assembly.system.models import model_of, policy_for
from mdpcheck.certificates.result import Proof
from mdpcheck.certificates.theorem import ModelProof
from mdpcheck.files import PathLike
from mdpcheck.solvers.criteria import Criterion
from mdpcheck.subjects.base import Subject
from mdpcheck.subjects.model import ModelSubject
from mdpcheck.subjects.model_results import ModelEvidence
from mdpcheck.verification.evaluation.results import Evaluation, Simulation
from mdpcheck.verification.settings import Settings


class InstanceTotalSubject(ModelSubject):
    noun = "an instance under a discount or a horizon"

    def __init__(self, instance: Instance, criterion: Criterion) -> None:
        super().__init__(model_of(instance, criterion))
        self._instance = instance

    def refuse_instance_settings(self, settings: Settings) -> None:
        if settings.mdp != "auto" or settings.slotted:
            raise self.refusal("a choice of MDP")

    def examine(self, policy: Any, settings: Settings) -> ModelEvidence:
        return super().examine(policy_for(self.source, policy), settings)

    def evaluate(self, policies: Sequence[Any], simulation: Simulation | None, settings: Settings) -> Evaluation:
        given = [policy_for(self.source, policy) for policy in policies]
        return ModelSubject(with_measures(self.source)).evaluate(given, simulation, settings)

    def certify(self, path: PathLike, policy: Any, settings: Settings) -> Proof:
        return super().certify(path, policy_for(self.source, policy), settings)

    def prove(self, path: Any, policy: Any, within: float, seconds: float, settings: Settings) -> ModelProof:
        return super().prove(path, policy_for(self.source, policy), within, seconds, settings)

    def arguments(self) -> str:
        return Subject.arguments(self)

    def toml(self, folder: PathLike) -> str:
        return to_toml(self._instance.to_dict())
