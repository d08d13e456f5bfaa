"""The one record of how a subject is to be solved and judged."""

from dataclasses import dataclass
from typing import Literal

from mdpcheck.progress import Progress, silent
from mdpcheck.solvers.criteria import AVERAGE, Criterion

MDPChoice = Literal["auto", "full", "reduced"]
"""Which MDP of an instance to solve. auto takes the full one where it fits."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A subject refuses a setting that has no meaning for it, unless that is at its default."""

    criterion: Criterion = AVERAGE
    """Its terms override those of the subject."""
    max_sweeps: int | None = None
    properties: tuple[str, ...] = ()
    """The ids of structural properties to test beside the claims."""
    mdp: MDPChoice = "auto"
    slotted: bool = False
    """Whether the matrix of an instance in continuous time is the slotted one."""
    progress: Progress = silent
