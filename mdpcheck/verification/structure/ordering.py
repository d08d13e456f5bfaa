"""The forms of a policy that orders: up to a level S, and (s, S), which does so from a reorder point s down."""

from collections.abc import Sequence

import numpy as np

from mdpcheck.mdp.types import Floats, Ints, Mask
from mdpcheck.verification.structure.cases import Wording, in_cases
from mdpcheck.verification.structure.parts import Part
from mdpcheck.verification.structure.replenishment import Replenishment
from mdpcheck.verification.structure.rules import MOST_SHOWN, Fit, Rule, extent, tested

ORDER_FORMS = {"order-up-to": False, "s-S": True}
"""Whether each has a reorder point."""


def order_up_to(part: Part, replenishment: Replenishment, has_point: bool, table: Mask) -> Fit:
    """The action raises a position to a level. With `has_point`, it does so only from a reorder point down.

    One level for all states is tried first. That of a single field may also differ from line to line.
    Where an action can lower the position, the last rule tried brings it to the level from either side.
    """
    groupings = [[np.arange(len(table))]]
    if len(replenishment.fields) == 1:
        order, starts = part.lattice.lines(replenishment.fields[0])
        groupings.append(sorted(np.split(order, starts[1:]), key=lambda line: part.lattice.sizes[line].min()))
    can_lower = (part.allowed & (replenishment.after < replenishment.before[:, None])).any()
    failures = []
    for lowers in (False, True) if can_lower else (False,):
        orders = _Orders(part, replenishment, lowers, table)
        for groups in groupings:
            fit = orders.fit(groups, has_point and not lowers)
            if fit.rule is not None:
                return fit
        failures.append(fit)
    return failures[0]


class _Orders:
    """The positions that acceptable actions reach, and the levels that they allow.

    In each state a rule can choose between the positions `least` and `most`.
    """

    def __init__(self, part: Part, replenishment: Replenishment, lowers: bool, table: Mask) -> None:
        self.lattice = part.lattice
        self.part = part
        self.replenishment = replenishment
        self.lowers = lowers
        self.table = table
        after = replenishment.after
        self.most = after.max(axis=1, where=part.allowed, initial=-np.inf)
        upwards = part.allowed if lowers else part.allowed & (after >= replenishment.before[:, None])
        self.least = np.minimum(after.min(axis=1, where=upwards, initial=np.inf), self.most)
        self.acceptable = table & (after >= self.least[:, None])
        self.lowest = after.min(axis=1, where=self.acceptable, initial=np.inf)
        self.highest = after.max(axis=1, where=self.acceptable, initial=-np.inf)

    def fit(self, groups: Sequence[Ints], has_point: bool) -> Fit:
        """Find one level, and one reorder point, for each group of states."""
        before = self.replenishment.before
        levels = np.full(len(before), -np.inf)
        points = np.full(len(before), np.inf)
        for group in groups:
            ordering = group[self.lowest[group] > self.least[group]]
            if not len(ordering):
                continue
            states = group
            point = before[ordering].max()
            if has_point and point < before[group].max():
                points[group] = point
                states = group[before[group] <= point]
            level, conflict = self._level(states, ordering)
            if conflict:
                return Fit(len(before), sorted(set(conflict), key=lambda state: (before[state], state)))
            levels[group] = level
        return tested(self._rule(points, levels), self.table, len(before))

    def _level(self, states: Ints, ordering: Ints) -> tuple[float, list[int]]:
        """The least level that suits all the states, of which `ordering` must order; or else states that conflict."""
        neediest = int(ordering[self.lowest[ordering].argmax()])
        short = states[self.highest[states] < self.most[states]]
        if not len(short) and not self._has_fixed_capacity(states):
            return np.inf, []
        ceiling = self.highest[short].min(initial=np.inf)
        after = self.replenishment.after[states]
        acceptable = self.acceptable[states]
        levels = np.unique(after[acceptable])
        conflict = [neediest]
        for level in levels[(self.lowest[neediest] <= levels) & (levels <= ceiling)]:
            reached = np.clip(level, self.least[states], self.most[states])
            wrong = states[~(acceptable & (after == reached[:, None])).any(axis=1)]
            if not len(wrong):
                return float(level), []
            conflict.append(self.lattice.smallest(wrong))
        if len(short):
            conflict.append(int(short[self.highest[short].argmin()]))
        return np.nan, list(dict.fromkeys(conflict))[:MOST_SHOWN]

    def _has_fixed_capacity(self, states: Ints) -> bool:
        """Whether the states can all reach one highest position, which no bound has set."""
        if np.ptp(self.most[states]) > 0:
            return False
        is_cut = any(self.lattice.is_cut(field)[1] for field in self.replenishment.fields)
        return not is_cut

    def _rule(self, points: Floats, levels: Floats) -> Rule:
        """By state, s is ∞ for a rule that has none, and S is −∞ for the least position and ∞ for the most."""
        fields, before, after, _ = self.replenishment
        what = self.replenishment.name
        wanted = levels if self.lowers else np.where(before <= points, np.maximum(levels, before), before)
        reached = np.clip(wanted, self.least, self.most)
        if self.lowers:
            rule = f"brings {what}, from below or above,"
            wording = Wording(self._phrase, "to ", "to a level", "as low as is allowed")
        elif np.isfinite(points).any():
            rule = f"is an (s, S) rule in {what}, with"
            wording = Wording(self._phrase_with_point, "(s, S) = ", "a pair (s, S)", "no order")
        else:
            rule = f"orders {what}"
            wording = Wording(self._phrase, "up to ", "up to a level", "not at all")
        cases = in_cases(self.lattice, fields, np.arange(len(levels)), np.column_stack([points, levels]), wording)
        if (np.isfinite(wanted) & (wanted != reached)).any():
            joint = "; in each case" if len(np.unique(levels)) > 1 else ","
            cases += f"{joint} as far as is allowed"
        words = f"{self.part.name} {rule} {cases}{extent(self.lattice, fields, levels)}{self.replenishment.proviso}"
        numbers = {"reorder_point": points, "order_up_to": levels} if np.isfinite(levels).any() else {}
        return Rule(self.part.allowed & (after == reached[:, None]), words, numbers)

    def _phrase(self, point: float, level: float) -> str:
        if level == np.inf:
            return "as high as is allowed"
        if level == -np.inf:
            return "as low as is allowed" if self.lowers else "not at all"
        return f"{'to' if self.lowers else 'up to'} {level:.15g}"

    def _phrase_with_point(self, point: float, level: float) -> str:
        if level == -np.inf:
            return "no order"
        if point == np.inf:
            return f"an order {self._phrase(point, level)} and no reorder point"
        if level == np.inf:
            return f"s = {point:.15g} and S as high as is allowed"
        return f"(s, S) = ({point:.15g}, {level:.15g})"
