"""The error that a truncation leaves in one policy's gain and relative values.

Let r be the amount by which the gain g and the values h miss the policy's equation in the model without bounds. Then
the error in g is the long-run average of r. With h = 0 at an often visited state z, the error in h(s) is the expected
sum of r from s until z, plus the error in g over that time. Here r is the charges of altered pairs, plus rounding.
"""

from functools import cached_property

import numpy as np

from mdpcheck.mdp.markov_chain import MarkovChain, transient_system
from mdpcheck.mdp.types import EPSILON, Floats, Gain, Ints, Mask
from mdpcheck.progress import silent
from mdpcheck.solvers.policy_evaluation import LongRun
from mdpcheck.verification.truncation.alterations import Alterations

_LONG_RUN = 1e12
"""Steps. An error on the way to the recurrent states counts as if it were spread over so many."""


class PolicyValues:
    """A policy of a truncation, evaluated. All figures have the sign of costs."""

    def __init__(
        self,
        alterations: Alterations,
        pairs: Ints,
        chain: MarkovChain,
        gains: Floats,
        values: Floats,
        overridden: Mask | None = None,
    ) -> None:
        """`overridden` marks the states in which a bound forbids the action that the policy asks for."""
        core = alterations.truncation.core
        self.alterations = alterations
        self.pairs = pairs
        self.chain = chain
        self.gains = gains
        self.values = values
        self.overridden = overridden
        self.probability, self._visits = chain.occupation(core.initial)
        self.size = max(abs(float(gains[core.initial])), core.scale)
        """What errors in the gain are measured against."""
        self.growth = alterations.growth(values, chain.matrix, self.size)
        self.pair_charges = alterations.charges(values, self.growth)
        self.charges = self.pair_charges[pairs]
        """By state."""
        if overridden is not None:
            self.charges[overridden] = self.growth.crude_charge
        cost = core.cost[pairs]
        self.rounding = np.abs(cost - gains + chain.drift(values)) + 4 * EPSILON * np.abs(cost)
        """By state."""

    @classmethod
    def of(cls, alterations: Alterations, pairs: Ints, overridden: Mask | None = None) -> "PolicyValues":
        core = alterations.truncation.core
        chain = MarkovChain(core.matrix[pairs])
        gains, values = chain.evaluate(core.cost[pairs])
        return cls(alterations, pairs, chain, gains, values, overridden)

    @property
    def gain(self) -> Gain:
        """On the truncation, from the initial state. Its interval is for rounding."""
        gain = float(self.gains[self.alterations.truncation.core.initial])
        rounding = self.average(self.rounding)
        return Gain(gain, gain - rounding, gain + rounding)

    def long_run(self, gain: Gain) -> LongRun:
        """In the form that a comparison takes, with no further solve."""
        induced = self.alterations.truncation.core.follow(self.pairs)
        states = induced.states
        classes = self.chain.classes[states]
        count = len(np.unique(classes[classes >= 0]))
        return LongRun(induced, gain, count, classes >= 0, self.probability[states], self._visits[states])

    def average(self, by_state: Floats) -> float:
        """The long-run average from the initial state."""
        visited = self.probability > 0
        return float(self.probability[visited] @ by_state[visited])

    @cached_property
    def gain_error(self) -> float:
        """The effect of the bounds on the gain."""
        on_the_way = float(self._visits @ self.charges) / _LONG_RUN
        # An altered move on the way may lead to another recurrent class.
        diverted = min(1.0, float(self._visits @ (self.charges / self.growth.slope)))
        error = self.average(self.charges) + on_the_way + diverted * float(np.ptp(self.gains))
        return error if np.isfinite(error) else np.inf

    def average_until_altered(self) -> float:
        """The expected cost until the first altered move, over the expected time. NaN if that move may never come."""
        core = self.alterations.truncation.core
        if self.chain.classes.max() > 0 or not self.charges[self.chain.classes == 0].any():
            return np.nan
        everything = np.arange(core.n_states)
        system = transient_system(self.chain.matrix, everything, silent, self.charges / self.growth.slope)
        visits = system.solve((everything == core.initial).astype(float), transposed=True)
        return float(visits @ core.cost[self.pairs] / visits.sum())

    def value_errors(self, residuals: Floats) -> Floats:
        """By state, the error in h if its equation is missed by the `residuals`, and by rounding."""
        residuals = residuals + self.rounding
        errors = self.chain.until_pinned(residuals + self.chain.class_means(residuals))
        return np.nan_to_num(errors, nan=1e300, posinf=1e300)
