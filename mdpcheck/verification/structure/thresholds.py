"""The numbers in the optimal policy's rule: thresholds, order-up-to levels and reorder points, each under a name.

A threshold is the least value of its field at which the action has switched. Where a number depends on the other
fields, those nearest the origin are given, as in "threshold:stock at backlog=0". Under a horizon they are for the first
period. A rule that never switches in the judged states has no number.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mdpcheck.mdp.types import Floats
from mdpcheck.verification.period_views import PeriodViews
from mdpcheck.verification.structure.lattice import Lattice
from mdpcheck.verification.structure.ordering import ORDER_FORMS, order_up_to
from mdpcheck.verification.structure.parts import Part, parts_of_action
from mdpcheck.verification.structure.rules import Fit
from mdpcheck.verification.structure.switching import switching_curve, threshold
from mdpcheck.verification.truncation.view import View

_MOST_CASES = 4
Numbers = Iterator[tuple[str, float]]


def _by_case(lattice: Lattice, name: str, along: Sequence[str], numbers: Floats) -> Numbers:
    """`numbers` is by state, and the same for those that differ only in the fields `along` the rule."""
    states = np.flatnonzero(~np.isnan(numbers))
    if len(np.unique(numbers[states])) == 1:
        yield name, numbers[states[0]]
        return
    rows = lattice.states.rows
    others = [each for each in lattice.states.columns() if each.name not in along and np.ptp(rows[states, each.place])]
    keys = np.column_stack([lattice.states.numbers(each)[states] for each in others])
    cases, firsts = np.unique(keys, axis=0, return_index=True)
    nearest = np.argsort(np.abs(cases).sum(axis=1), kind="stable")[:_MOST_CASES]
    for state in states[firsts[np.sort(nearest)]]:
        case = ", ".join(f"{each.name}={lattice.in_words(each, np.array([state]))[0]}" for each in others)
        yield f"{name} at {case}", numbers[state]


def _fits(part: Part) -> Iterator[tuple[str, Sequence[str], Fit]]:
    """From the simplest form on: the name of a field or a position, the fields in it, and the fit along them."""
    lattice = part.lattice
    table = part.within(lattice.view.wide.tolerance)
    if len(part.levels) == 2:
        fields = sorted(lattice.varying, key=lambda field: -lattice.counts[field])
        for field in fields:
            yield field, [field], threshold(part, field, table)
        for field in fields:
            yield field, [field], switching_curve(part, [field], table)
    for has_point in ORDER_FORMS.values():
        for position in reversed(part.positions):  # the total, if there is one, comes first
            effect = part.replenishment(position)
            if effect.is_observed:
                yield position, effect.fields, order_up_to(part, effect, has_point, table)


def _numbers(part: Part) -> Numbers:
    """Those of the first rule that has any."""
    for name, along, fit in _fits(part):
        if fit.rule and fit.rule.numbers:
            for kind, numbers in fit.rule.numbers.items():
                yield from _by_case(part.lattice, f"{kind}:{name}{part.suffix}", along, numbers)
            return


def thresholds_of(view: View) -> dict[str, float]:
    """Of every part of the action that follows such a rule."""
    views = PeriodViews(view)
    found: dict[str, float] = {}
    for part in parts_of_action(Lattice(views[views.numbers[-1]])):
        for name, number in _numbers(part):
            if np.isfinite(number):
                found[name] = int(number) if number % 1 == 0 else float(number)
    return found
