"""One part of the action, such as one field of a named tuple."""

from functools import cached_property

import numpy as np

from mdpcheck.machine import require_memory
from mdpcheck.mdp.types import Ints, Mask
from mdpcheck.model.labels import Column
from mdpcheck.model.shapes import field_in_words, leaf_values
from mdpcheck.verification.structure.lattice import Lattice
from mdpcheck.verification.structure.replenishment import Replenishment, Transitions


class Part:
    """The values that a part takes are its levels. A table says by (state, level) whether a level is acceptable.

    The levels are in rising order. Words count by their places, in the order in which the model first lists them.
    """

    def __init__(self, lattice: Lattice, column: Column, name: str) -> None:
        """`name` is empty if the action has no other part."""
        self.lattice = lattice
        self.name = name_of_part(name)
        self.suffix = f"/{name}" if name else ""
        self.kind = column.leaf.kind
        by_action = leaf_values(column.leaf, lattice.view.wide.actions.rows[:, column.place])
        values = list(dict.fromkeys(by_action)) if self.kind == "word" else sorted(set(by_action))
        self.labels = [field_in_words(value) for value in values]
        self.levels = np.arange(len(values)) if self.kind == "word" else np.array(values) + 0
        places = {value: place for place, value in enumerate(values)}
        self._action_levels = np.array([places[value] for value in by_action])

    def id(self, name: str, *fields: str) -> str:
        """That of one of its properties. With several parts, it ends with the part's name."""
        return f"action-{name}:{','.join(fields)}{self.suffix}"

    @cached_property
    def pair_levels(self) -> Ints:
        """For each of the lattice's pairs, the place of its level."""
        return self._action_levels[self.lattice.view.wide.mdp._codes[self.lattice.pairs.rows]]

    def table(self, pairs: Mask) -> Mask:
        """The levels of these of the lattice's pairs."""
        shape = (len(self.lattice.states), len(self.levels))
        require_memory(50.0 * shape[0] * shape[1], "the table of optimal actions", "Set the bounds lower.")
        table = np.zeros(shape, dtype=bool)
        table[self.lattice.pairs.states[pairs], self.pair_levels[pairs]] = True
        return table

    def within(self, regret: float) -> Mask:
        """The table of the actions that have no more than this regret."""
        return self.table(self.lattice.view.wide.regrets[self.lattice.pairs.rows] <= regret)

    @cached_property
    def allowed(self) -> Mask:
        return self.table(self.pair_levels >= 0)

    @cached_property
    def has_choice(self) -> Mask:
        """By state: whether several levels are allowed."""
        return self.allowed.sum(axis=1) > 1

    @property
    def positions(self) -> dict[str, tuple[str, ...]]:
        """What the part may be ordering, by its name in an id: each field, and the total of them all."""
        if len(self.levels) <= 2 or self.kind != "int":
            return {}
        positions: dict[str, tuple[str, ...]] = {field: (field,) for field in self.lattice.varying}
        if len(positions) > 1:
            positions.setdefault("total", tuple(self.lattice.varying))
        return positions

    @cached_property
    def _transitions(self) -> Transitions:
        return Transitions(self.lattice, self.levels.astype(float), self.pair_levels, self.allowed)

    def replenishment(self, position: str) -> Replenishment:
        return self._transitions.replenishment(self.positions[position])


def name_of_part(part: str) -> str:
    """
    >>> name_of_part(""), name_of_part("action[1]"), name_of_part("regular")
    ('the action', 'the action[1]', 'the regular action')
    """
    if part.startswith("action["):
        return f"the {part}"
    return f"the {part} action" if part else "the action"


def parts_of_action(lattice: Lattice) -> list[Part]:
    columns = lattice.view.wide.actions.columns("action")
    return [Part(lattice, column, column.name if len(columns) > 1 else "") for column in columns]
