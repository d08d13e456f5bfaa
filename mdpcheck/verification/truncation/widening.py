"""Widening a model's bounds until their estimated effect is negligible, and then looking much further.

A bound that limits actions, or that the optimum never meets, can hide a better policy while the gain stands still.
No estimate sees that, so the widening goes on for as long as the work allows. That is evidence and not proof, so
every result says how far it looked.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from mdpcheck.errors import TooLargeError
from mdpcheck.machine import memory_limit
from mdpcheck.mdp.types import EPSILON
from mdpcheck.model.faults import ModelError
from mdpcheck.model.rows import BYTES_PER_TRANSITION
from mdpcheck.solvers.regret import DECISIVE
from mdpcheck.verification.reasons import ErrorNotFalling, NotConverged, Obstacle, OutOfMemory, OutOfWork
from mdpcheck.verification.solved import Solved
from mdpcheck.verification.truncation.alterations import Alterations, alterations_of
from mdpcheck.verification.truncation.estimate import (
    Estimate,
    from_candidate,
    from_charged_optimum,
    measured_against,
    own_optimum,
)
from mdpcheck.verification.truncation.policy_error import PolicyValues
from mdpcheck.verification.truncation.schedule import (
    CHEAP_WORK,
    FAR_WORK,
    SMALL_WORK,
    Bounds,
    Schedule,
    bounds_in_words,
    covers,
    widest,
    work_of,
)
from mdpcheck.verification.truncation.view import View

FAR = 32
"""So many times the starting bounds are looked at, and twice that where the optimum never meets them."""
_FEWEST_TRIES = 4
_MOST_TRIES = 24

Guess = Callable[[Alterations], PolicyValues | None]
"""A candidate's values on a truncation, or None if it does not name an action in every state."""
Pressed = Callable[[Estimate, list[str]], list[str]]
"""Those of some bounds that have a part in an estimate's error."""


class WideningInterrupted(KeyboardInterrupt):
    """Ctrl-C, after at least one truncation was solved. Its text is one line on the best that is known."""


@dataclass(frozen=True)
class Truncation:
    """One of the models that were solved, with the optimum that was estimated from it."""

    bounds: Bounds
    states: int
    gain: float


class Widening:
    """The truncations of one model. `build` makes one, and the bounds named in `free` may be widened."""

    def __init__(
        self, build: Callable[[Bounds], Solved], start: Bounds, free: Collection[str], pressed: Pressed | None = None
    ) -> None:
        self._build = build
        self._pressed = pressed
        self._may_leap = True
        self._start = start
        self.free = list(free)
        self._schedule = Schedule(free)
        self._wider: Solved | None = None
        """The truncation that the last was held against. It is often the next."""
        self._guess: Guess | None = None
        self._guess_error = np.inf
        self._far_work = 0
        self.estimates: list[Estimate] = []
        self.settled: list[Estimate] = []
        """Those whose error is negligible, and whose gain no wider one has contradicted."""
        self.obstacle: Obstacle | None = None
        self.fault: ModelError | None = None
        """An error in the model's own code, which ended the look at wider bounds."""

    def __getstate__(self) -> dict[str, object]:
        """A result can be pickled, without what only serves to go on widening."""
        return vars(self) | {"_build": None, "_pressed": None, "_wider": None}

    @property
    def best(self) -> Estimate:
        """The widest that is settled, or else the last."""
        return (self.settled or self.estimates)[-1]

    @property
    def is_answered(self) -> bool:
        """Whether the optimum is known."""
        return self.obstacle is None and self.best.solved.solution.converged

    @property
    def history(self) -> tuple[Truncation, ...]:
        solved = [estimate.solved for estimate in self.estimates]
        return tuple(Truncation(each.bounds, len(each.states), each.gain.gain) for each in solved)

    def settle(self, guess: Guess | None = None, *, far_work: int = 0, at_least: Bounds | None = None) -> None:
        """Widen until the optimum is settled on bounds of `at_least`, and then up to `far_work` outcomes.

        It can be called again, and goes on from where it was.
        """
        self._guess = guess
        self._guess_error = np.inf
        self._far_work = far_work
        with self.interruptible():
            if not self.estimates:
                self._record(self._estimate(self._start))
            while self.free and self.obstacle is None:
                bounds = self.estimates[-1].solved.bounds
                if at_least and not covers(bounds, at_least):
                    self.settled = []
                    self._widen_to(widest(bounds, at_least))
                elif not self.settled:
                    self._widen()
                elif not self._look_further():
                    break
        self._guess = None

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Turn Ctrl-C inside into WideningInterrupted."""
        try:
            yield
        except KeyboardInterrupt as interrupt:
            if isinstance(interrupt, WideningInterrupted) or not self.estimates:
                raise
            raise WideningInterrupted(self._best_in_words()) from None

    def _best_in_words(self) -> str:
        best = self.best
        optimum = f"{best.solved.gain.gain:.7g}"
        if not best.solved.solution.converged:
            gain = best.solved.gain
            optimum = f"between {gain.lower:.7g} and {gain.upper:.7g}"
        if not self.free:
            within = f" within {bounds_in_words(best.solved.bounds)}" if best.solved.bounds else ""
            return f"The optimum{within} is {optimum}."
        effect = f"is estimated at {best.error:.2g}" if np.isfinite(best.error) else "is not yet known"
        return f"At {bounds_in_words(best.solved.bounds)} the optimum is {optimum}, and the bounds' effect {effect}."

    def is_cheap(self, bounds: Bounds) -> bool:
        return self._schedule.work(widest(self.best.solved.bounds, bounds)) <= FAR_WORK

    def modest_bounds(self) -> Bounds:
        """The narrowest that are settled or, if that truncation is large, the widest of a small one."""
        settled = self.settled[0].solved
        solved = [estimate.solved for estimate in self.estimates]
        small = [each for each in solved if work_of(each.built) <= SMALL_WORK and covers(settled.bounds, each.bounds)]
        return (small[-1] if small else solved[0]).bounds

    def smallest_with_the_gain(self) -> Solved:
        """The narrowest truncation whose own optimum, cheating or not, has the settled gain; or else the widest."""
        for estimate in self.estimates:
            if abs(estimate.gain - self.best.gain) <= self.best.negligible:
                truncation = estimate.alterations.truncation
                if abs(truncation.solution.gain.gain - self.best.gain) <= self.best.negligible:
                    return truncation
        return self.best.alterations.truncation

    def view(self) -> View:
        """The states to list, and to test claims in: those of a truncation of modest size, by the widest's values."""
        modest = [each for each in self.settled[:-1] if work_of(each.solved.built) <= CHEAP_WORK]
        if modest:
            return View.of(self.best, modest[-1].solved)
        return View.of(self.best, (self.settled or self.estimates[-1:])[0].solved)

    def _widen(self) -> None:
        last = self.estimates[-1]
        if not last.solved.solution.converged:
            cause = last.solved.solution.out_of_sweeps
            self.obstacle = NotConverged(last.solved.bounds, "sweeps" if cause else "rounding")
            return
        before = None
        if len(self.estimates) > 1:
            before = (self.estimates[-2].solved.bounds, self.estimates[-2].error)
        pressed = partial(self._pressed, last, self.free) if self._pressed else None
        bounds = self._schedule.wider(last.solved.bounds, last.error, last.negligible, before, pressed)
        is_spent = len(self.estimates) >= _FEWEST_TRIES and self._schedule.work(bounds) > FAR_WORK
        if (is_spent and not self._is_falling()) or len(self.estimates) >= _MOST_TRIES:
            self.obstacle = ErrorNotFalling()
            return
        self._widen_to(bounds)

    def _is_falling(self) -> bool:
        """Whether the last error is well below one of the two before. A newly found policy makes it jump once."""
        errors = [estimate.error for estimate in self.estimates[-3:]]
        has_jumped = errors[-2] <= self.estimates[-2].negligible or np.isinf(errors[-2])
        return has_jumped or errors[-1] < 0.9 * max(errors[:-1])

    def _widen_to(self, bounds: Bounds) -> None:
        last = self.estimates[-1].solved
        needed_memory = BYTES_PER_TRANSITION * last.mdp.transitions * self._schedule.work(bounds) / work_of(last.built)
        if not self._schedule.is_affordable(bounds):
            self.obstacle = OutOfWork(bounds)
        elif needed_memory > memory_limit():
            self.obstacle = OutOfMemory(bounds)
        else:
            try:
                self._record(self._estimate(bounds))
            except (TooLargeError, MemoryError):
                self.obstacle = OutOfMemory(bounds)

    def _look_further(self) -> bool:
        """Return whether there was anything further to look at. A failure there leaves what is settled as it is."""
        bounds = self._further(self.estimates[-1].solved.bounds)
        if bounds is None or self.fault is not None or len(self.estimates) >= _MOST_TRIES:
            return False
        if self._may_leap and self._wider is not None and covers(self._wider.bounds, bounds):
            bounds = self._wider.bounds
        try:
            estimate = self._estimate(bounds)
            if estimate.solved.solution.converged and not np.isinf(estimate.error):
                self._record(estimate)
                return True
        except (TooLargeError, MemoryError):
            pass
        except ModelError as fault:
            self.fault = None if self._may_leap else fault
        was_leaping = self._may_leap  # where a leap fails, a shorter step may not
        self._may_leap = False
        return was_leaping

    def _further(self, bounds: Bounds) -> Bounds | None:
        if not self._far_work:
            return None
        last = self.estimates[-1]
        reach: float = FAR if last.only_cuts_a_tail else 2 * FAR
        if len(self.estimates) > 1 and last.row_error > max(self.estimates[-2].row_error, EPSILON * last.negligible):
            reach = np.inf  # a small error that grows is the sign of a rare long jump
        return self._schedule.further(bounds, self._start, reach, self._far_work, self._may_leap)

    def _record(self, estimate: Estimate) -> None:
        if self.settled:
            has_moved = abs(estimate.gain - self.best.gain) > estimate.negligible + self.best.error
            if has_moved or estimate.error > DECISIVE * estimate.negligible:
                self.settled = []
        self.estimates.append(estimate)
        if estimate.is_settled:
            self.settled.append(estimate)

    def _built(self, bounds: Bounds) -> Solved:
        if self._wider is not None and self._wider.bounds == bounds:
            return self._wider
        self._wider = None
        truncation = self._build(bounds)
        self._schedule.record(bounds, truncation.built)
        return truncation

    def _estimate(self, bounds: Bounds) -> Estimate:
        truncation = self._built(bounds)
        if not self.free:
            truncation.solution  # noqa: B018  (an estimate that is recorded has been solved)
            return own_optimum(Alterations.none(truncation, lacks_actions=False), 0.0)
        previous = self.estimates[-1] if self.estimates else None
        alterations = self._alterations(truncation)
        if len(alterations.pairs):
            estimate = self._from_guess(alterations) or from_charged_optimum(alterations, previous)
        else:
            estimate = own_optimum(alterations, np.inf)
        if not estimate.solved.solution.converged or estimate.only_cuts_a_tail or previous is None:
            return estimate
        return measured_against(estimate, previous)

    def _alterations(self, truncation: Solved) -> Alterations:
        """From a wider truncation: the next one if that is known, and else one that is only slightly wider."""
        bounds = truncation.bounds
        if self.estimates and work_of(truncation.built) > FAR_WORK / 4:
            last = self.estimates[-1].alterations
            if last.lacks_actions.any() and not len(last.pairs):  # these bounds only limit the actions
                return Alterations.none(truncation, lacks_actions=True)
        if self.settled and (further := self._further(bounds)) is not None:
            try:
                self._wider = self._built(further)
                return alterations_of(truncation, self._wider)
            except (TooLargeError, MemoryError, ModelError):
                pass
        self._wider = self._built(self._schedule.slightly_wider(bounds))
        if work_of(self._wider.built) == work_of(truncation.built):  # a widening that changes nothing shows nothing
            self._wider = self._built(self._schedule.scaled(bounds, 2))
        return alterations_of(truncation, self._wider)

    def _from_guess(self, alterations: Alterations) -> Estimate | None:
        """The candidate serves as a start for as long as that leads to an error which falls."""
        if self._guess is None:
            return None
        evaluated = self._guess(alterations)
        estimate = None if evaluated is None else from_candidate(evaluated)
        if estimate is None:
            self._guess = None
            return None
        is_falling = estimate.row_error < self._guess_error
        self._guess_error = estimate.row_error
        return estimate if is_falling or estimate.row_error <= estimate.negligible else None
