"""A discounted or finite-horizon optimum as the user knows it: period by period, and without the restarts."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mdpcheck.mdp.matrix import MDP
from mdpcheck.mdp.types import Floats, Mask
from mdpcheck.model.labels import Labels
from mdpcheck.model.restarts import RestartedMDP
from mdpcheck.model.stages import Stages
from mdpcheck.verification.solved import Solved
from mdpcheck.verification.truncation.view import View


class PeriodOptimum(Solved):
    """One period of a solved restarting MDP. Its states are plain ones, and its matrix leads to `successors`."""

    def __init__(self, whole: Solved, place: int) -> None:
        restart = whole.restart
        assert restart is not None
        vars(self).update({name: value for name, value in vars(whole).items() if not hasattr(Solved, name)})
        self._whole = whole
        self._place = place
        self.places = slice(*restart.state_ends[place : place + 2])
        """Those of its states in the whole."""
        pairs = slice(*restart.pair_ends[place : place + 2])
        self.core = restart.periods[place]
        self.states = _states_of(whole, place)
        codes = whole.mdp._codes[pairs]
        initial = whole.mdp.initial if place == 0 else 0
        matrix = self.core.matrix
        self.mdp = MDP(
            self.states,
            initial,
            (),
            self.core.first,
            matrix,
            {},
            codes,
            whole.mdp._names,
            _dead_ends=whole.mdp._dead_ends,
        )
        self._optimum = (whole.solution, whole.policy[self.places] - pairs.start)
        self.values = whole.values[self.places]
        self._pairs = pairs

    @cached_property
    def regrets(self) -> Floats:
        return self._whole.regrets[self._pairs]

    @cached_property
    def successors(self) -> Labels:
        return _states_of(self._whole, self._place + 1)

    @cached_property
    def visited(self) -> Mask:
        return self._whole.visited[self.places]

    @cached_property
    def probability(self) -> Floats:
        return self._whole.probability[self.places]


def _states_of(whole: Solved, place: int) -> Labels:
    """Those of a period or, after the last, those in which the horizon can end."""
    stages = whole.states
    if not isinstance(stages, Stages):
        return stages
    assert isinstance(whole.mdp, RestartedMDP)
    ends = whole.mdp.core.state_ends
    if place == len(ends) - 1:
        return whole.mdp.final_states
    in_base = stages.in_base[ends[place] : ends[place + 1]]
    is_all = len(in_base) == len(stages.base) and (np.diff(in_base) == 1).all()
    return stages.base if is_all else stages.base.part(in_base)


class PeriodViews:
    """The views of the periods, by the number that are left. With no horizon there is one, whose number is None."""

    def __init__(self, view: View) -> None:
        self.whole = view
        self.horizon = view.wide.criterion.horizon
        self._made: dict[int | None, View] = {}

    @property
    def numbers(self) -> list[int | None]:
        """Those that have a judged state, in the order of an induction: from the last decision."""
        if not isinstance(self.whole.states, Stages):
            return [None]
        return np.unique(self.whole.states.periods_left).tolist()

    def __getitem__(self, periods_left: int | None) -> View:
        if self.whole.wide.restart is None:
            return self.whole
        if periods_left not in self._made:
            self._made[periods_left] = self._view(0 if periods_left is None else (self.horizon or 0) - periods_left)
        return self._made[periods_left]

    def _view(self, place: int) -> View:
        view = self.whole
        period = PeriodOptimum(view.wide, place)
        if self.horizon is None:
            return replace(view, wide=period)
        # The judged states come period by period, as those of the whole do. That is order enough for a bisection.
        begin, end = np.searchsorted(view.in_wide, [period.places.start, period.places.stop])
        in_wide = view.in_wide[begin:end] - period.places.start
        is_all = len(in_wide) == len(period.states) and (np.diff(in_wide) == 1).all()
        return replace(
            view,
            wide=period,
            states=period.states if is_all else period.states.part(in_wide),
            in_wide=in_wide,
            errors=view.errors[period.places],
            is_decided=view.is_decided[period.places],
        )
