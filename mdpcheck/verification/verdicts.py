"""From a solved MDP and a policy to a verdict. Every subject comes this way: a matrix, a model or an instance.

The comparison with the optimum proposes a verdict. What the subject knows of its bounds may then overrule it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from mdpcheck.mdp.solution import Solution
from mdpcheck.mdp.types import Ints, Mask, Verdict
from mdpcheck.solvers.regret import Comparison


class Finite(Protocol):
    """What verdicts, differences and witnesses need of a finite MDP. An instance's offers it with no matrix.

    States are numbers, and a policy is an array by state whose entries mean what the model likes.
    """

    def compare(self, solution: Solution, policy: Ints, limited: Mask | None) -> Comparison:
        """`solvers.regret.compare`, on whichever form of the model suits it."""

    def labels(self, states: Ints) -> list[Any]:
        """The states as the user knows them."""

    def optimal_actions(self, solution: Solution, states: Ints, tolerance: float) -> list[tuple[Any, ...]]:
        """For each state, the actions whose regret is within the tolerance."""


@dataclass(frozen=True, eq=False)
class Judgement:
    """One policy on one finite MDP."""

    model: Finite
    solution: Solution
    policy: Ints
    wished: Callable[[Ints], list[Any]]
    """The actions that the candidate asks for in some states, whether or not a bound allows them."""
    comparison: Comparison
    verdict: Verdict
    reason: str

    @classmethod
    def of(
        cls, model: Finite, policy: Ints, wished: Callable[[Ints], list[Any]], comparison: Comparison
    ) -> "Judgement":
        """The verdict that a comparison proposes."""
        return cls(model, comparison.solution, policy, wished, comparison, comparison.verdict, comparison.reason)


def judge(
    model: Finite, solution: Solution, policy: Ints, wished: Callable[[Ints], list[Any]], limited: Mask | None = None
) -> Judgement:
    """`limited` marks the states that a bound decides. They count as neither agreement nor difference."""
    return Judgement.of(model, policy, wished, model.compare(solution, policy, limited))
