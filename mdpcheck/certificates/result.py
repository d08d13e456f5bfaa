"""What a certificate proves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from mdpcheck.display import Shown


@dataclass(frozen=True, repr=False)
class Proof(Shown):
    """The result of making or checking a certificate."""

    valid: bool
    statement: tuple[str, ...]
    """The statement proved, ending with its conclusion; or, for an invalid certificate, what is wrong."""
    verdict: str | None = None
    """optimal or suboptimal; or bounded, where only the size of the gap is proved."""
    lower: Fraction | None = None
    upper: Fraction | None = None
    """The optimal gain lies between the two. None where the proof does not need the gain."""
    candidate_lower: Fraction | None = None
    candidate_upper: Fraction | None = None
    states: int = 0
    caveat: str | None = None
    """Why the statement, though true, may not speak for the real system."""
    details: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """Further facts that this kind of certificate establishes, as JSON keys and values."""

    @property
    def exact(self) -> bool:
        """Whether the gains are known as fractions."""
        known = self.valid and self.lower is not None
        return known and self.lower == self.upper and self.candidate_lower == self.candidate_upper

    @property
    def gain(self) -> Fraction | None:
        """The optimal gain, or the middle of its interval."""
        return None if self.lower is None or self.upper is None else (self.lower + self.upper) / 2

    @property
    def value(self) -> Fraction | None:
        """The name of `gain` under a discount or a horizon."""
        return self.gain

    @property
    def criterion(self) -> str:
        return self.details.get("criterion", "average")

    def confirmed(self, line: str) -> "Proof":
        """With the word that it is about the model that was given."""
        statement = (*self.statement[:-1], line, self.statement[-1])
        return replace(self, statement=statement, details={**self.details, "model": True})

    def _headline(self) -> str:
        word = "INCONCLUSIVE" if self.caveat else "VALID" if self.valid else "INVALID"
        return f"{word}. {self.caveat or self.statement[-1]}"

    def _remarks(self) -> Iterable[str]:
        return self.statement if self.caveat else self.statement[:-1]

    def to_dict(self) -> dict[str, Any]:
        facts = vars(self) | {"gain": self.gain, "exact": self.exact, "criterion": self.criterion} | dict(self.details)
        del facts["details"]
        return {key: str(value) if isinstance(value, Fraction) else value for key, value in facts.items()}


class Mismatch(Exception):
    """Says how a valid certificate differs from the model that it is held against."""

    def as_proof(self) -> Proof:
        return Proof(False, (f"The certificate is not this model's: {self}.",))
