"""The production kernel K(z → z′, x): all that the rest of the package knows about the line.

A line state is z = queue × phases + phase. One step takes the line from z to z′ and finishes x modules m1.
Ordering never affects it.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from mdpcheck.mdp.markov_chain import MarkovChain
from mdpcheck.mdp.types import Floats, Ints, Mask


class Kernel:
    """Entry k, of those from first[z] to first[z + 1], leads from z to target[k] and finishes made[k]."""

    def __init__(self, size: int, phases: int, source: Ints, target: Ints, made: Ints, chance: Floats) -> None:
        possible = chance > 0
        self.size = size
        self.phases = phases
        self.output = int(made[possible].max())
        columns = (target * (self.output + 1) + made)[possible]
        self.matrix = sparse.csr_array(
            (chance[possible], (source[possible], columns)), shape=(size, size * (self.output + 1))
        )
        self.first = self.matrix.indptr.astype(np.int64)
        self.source = np.repeat(np.arange(size), np.diff(self.first))
        self.target, self.made = np.divmod(self.matrix.indices.astype(np.int64), self.output + 1)
        self.chance: Floats = self.matrix.data

    @cached_property
    def chain(self) -> MarkovChain:
        """The line on its own."""
        return MarkovChain(sparse.csr_array((self.chance, (self.source, self.target)), shape=(self.size, self.size)))

    def expect(self, table: Floats) -> Floats:
        """E table[z′, j − x], for each z and each j from `output` on."""
        windows = np.lib.stride_tricks.sliding_window_view(table, table.shape[1] - self.output, axis=1)
        return self.matrix @ windows[:, ::-1].reshape(self.matrix.shape[1], -1)

    def advance(self, law: Floats) -> Floats:
        """From law[z, j], the chance of finishing j in some steps from z, to the law for one step more."""
        padded = np.zeros((self.size, law.shape[1] + 2 * self.output))
        padded[:, self.output : self.output + law.shape[1]] = law
        return self.expect(padded)

    def production(self, steps: int, ending: Mask | bool = True) -> Floats:
        """law[z, j]: the chance, from z, of finishing j modules in so many steps and ending in a state of `ending`."""
        law = np.full(self.size, ending, dtype=float)[:, None]
        for _ in range(steps):
            law = self.advance(law)
        return law
