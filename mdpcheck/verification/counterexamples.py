"""What claims and structural properties share: the order of states from the smallest, and a result left open."""

from dataclasses import replace

import numpy as np

from mdpcheck.display import sentence
from mdpcheck.mdp.types import Ints
from mdpcheck.model.labels import Labels
from mdpcheck.solvers.criteria import Criterion
from mdpcheck.verification.results import Claim


def undecided(claim: Claim, reason: str) -> Claim:
    """Nothing holds or fails by values that the bounds, or the solver, left unsettled."""
    return replace(claim, status="undecided", margin=None, counterexample=None, detail=sentence(reason))


def sizes_of(states: Labels) -> Ints:
    """The sum of the magnitudes of each state's integer fields."""
    return np.abs(states.rows[:, [column.place for column in states.columns() if column.is_whole]]).sum(axis=1)


def where_it_is(visited: bool, criterion: Criterion) -> str:
    if criterion.is_average:
        return f"a {'recurrent' if visited else 'transient'} state of the optimal policy"
    return f"a state that the optimal policy {'can' if visited else 'cannot'} reach"
