"""The main job: is this policy optimal for this instance?"""

from typing import TYPE_CHECKING

from mdpcheck.assembly.candidates import Candidate, Policy
from mdpcheck.assembly.instance import Instance
from mdpcheck.mdp.types import MAX_SWEEPS, Progress, silent
from mdpcheck.proof.results import Verification
from mdpcheck.proof.setting import prepare

if TYPE_CHECKING:
    from mdpcheck.proof.study import Study


def study(
    instance: Instance,
    policy: Policy | Candidate = "myopic",
    max_sweeps: int | None = None,
    progress: Progress | None = None,
) -> "Study":
    setting = prepare(instance, policy)
    from mdpcheck.proof.study import conduct  # loads the compiler, so it comes after every refusal

    return conduct(instance, setting, max_sweeps or MAX_SWEEPS, progress or silent)


def verify(
    instance: Instance, policy: Policy = "myopic", *, max_sweeps: int | None = None, progress: Progress | None = None
) -> Verification:
    """Solve the full MDP, compare a policy with its optimum state by state, and check each claim of the paper.

    `policy` is "myopic", "fixed", "fixed:N", the path of a CSV table, a Table, or a function from State to order.

    >>> from mdpcheck import load
    >>> verify(load("case1")).verdict, verify(load("case1"), "fixed").verdict
    ('optimal', 'suboptimal')
    """
    return study(instance, policy, max_sweeps, progress).result
