"""What comes before any MDP: the candidates as tables, the choice of MDP, and the refusal of a model too large.

Nothing here compiles anything, so a refusal is quick.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

from mdpcheck.assembly.mdps.size import Box, count_states, first_box, likely_box, require_plausible, require_room
from mdpcheck.assembly.mdps.table_costs import best_fixed
from mdpcheck.assembly.system.candidates import Candidate, Policy, as_candidate
from mdpcheck.assembly.system.instance import Bounds, Instance
from mdpcheck.assembly.system.myopic import Myopic
from mdpcheck.assembly.system.production import Production, exact_in_time, with_pipeline
from mdpcheck.assembly.system.tables import AnyTable, Table
from mdpcheck.errors import InputError, TooLargeError, expect, naming, suggest
from mdpcheck.machine import rough
from mdpcheck.verification.settings import MDPChoice

_MOST_SLOT_WORK = 2e9  # multiplications in one sweep


class Outline(NamedTuple):
    """An MDP to solve, with the least that its bounds must hold."""

    production: Production
    first: Box
    full: bool


@dataclass(frozen=True)
class Problem:
    """What is to be solved and judged for one instance."""

    myopic: Myopic
    candidates: tuple[Candidate, ...]
    """The user's first and the myopic table last; they may be one."""
    outlines: tuple[Outline, ...]
    """Any full MDP first, and the one that is exact in time last; they may be one."""
    notes: tuple[str, ...]

    @property
    def mdp(self) -> Literal["full", "reduced"]:
        return "full" if self.outlines[0].full else "reduced"


def require_choice(mdp: str) -> None:
    if mdp not in get_args(MDPChoice):
        raise InputError(f"mdp cannot be {mdp!r}. {suggest(str(mdp), get_args(MDPChoice))}")


def _productions(instance: Instance, full: bool) -> list[Production]:
    if full and instance.time == "continuous":
        return [with_pipeline(instance), exact_in_time(instance)]
    return [exact_in_time(instance)]


def _outlines(productions: list[Production], full: bool, candidates: tuple[Candidate, ...]) -> tuple[Outline, ...]:
    """An outline for each model of the line. Raises TooLargeError if it, or its wide MDP, would not fit."""
    tables = [each.rule for each in candidates if isinstance(each.rule, AnyTable)]
    outlines = []
    for production in productions:
        outline = Outline(production, first_box(production, tables, candidates[0].rows), full and production.steps > 0)
        likely = likely_box(production, outline.first)
        require_room(production, likely.overruled(production.instance.bounds), outline.full)
        require_room(production, likely.widened({"queue", "low", "high"}), full=False)
        outlines.append(outline)
    return tuple(outlines)


def _problem(instance: Instance, candidate: Candidate, full: bool, notes: tuple[str, ...]) -> Problem:
    productions = _productions(instance, full)
    require_plausible(productions[0], full)
    myopic = Myopic(instance)
    own = replace(as_candidate("myopic"), rule=myopic.table)
    myopic_outlines = _outlines(productions, full, (own,))
    if candidate.rule is None and candidate.name == "myopic":
        return Problem(myopic, (own,), myopic_outlines, notes)
    if candidate.rule is None:
        level = best_fixed(myopic)[0]
        candidate = replace(candidate, title=f"{candidate.title} ({level})", rule=Table([level]))
    with naming(f"to hold the targets of {candidate.title}"):
        return Problem(myopic, (candidate, own), _outlines(productions, full, (candidate, own)), notes)


def _slots_are_slow(outline: Outline) -> bool:
    """Whether slots that the user did not ask for hold so many events that the solve would take a minute."""
    production = outline.production
    if production.unit != "slot" or production.instance.bounds.slots:
        return False
    box = likely_box(production, outline.first).overruled(production.instance.bounds)
    return count_states(production, box) * production.shape(box.queue)[2] > _MOST_SLOT_WORK


def _what_would_work(instance: Instance, candidate: Candidate, mdp: MDPChoice) -> str:
    """A sentence to end a refusal with, or nothing."""
    if mdp == "full":
        with suppress(TooLargeError):
            production, first, _ = _problem(instance, candidate, False, ()).outlines[0]
            states = count_states(production, likely_box(production, first), full=False)
            return f" Or use --mdp reduced, which takes about {rough(states)} states."
    if candidate.name == "myopic" and not (instance.order_cost or instance.order_cap or instance.phases > 1):
        with suppress(TooLargeError):
            Myopic(instance)
            return " Or run mdpcheck prove, which needs no MDP."
    return ""


def prepare(instance: Instance, policy: Policy | Candidate, mdp: MDPChoice = "auto") -> Problem:
    """Read the policy and choose the MDPs. Raises TooLargeError, with what would work instead, if none fits."""
    expect(instance, Instance, "mdpcheck.load")
    require_choice(mdp)
    candidate = as_candidate(policy)
    notes: tuple[str, ...] = ()
    if isinstance(candidate.rule, AnyTable) and candidate.rule.phases not in (1, instance.phases):
        raise InputError(
            f"{candidate.title} has {candidate.rule.phases} phases and the instance has {instance.phases}. "
            "Give a target for each phase, or drop the phase column."
        )
    if instance.bounds.queue is not None and instance.bounds.queue < candidate.rows - 1:
        notes = (f"The queue bound of {instance.bounds.queue} does not cover the table, so it was chosen afresh.",)
        instance = instance.replace(bounds=Bounds(**(dict(instance.bounds) | {"queue": None})))
    if mdp == "auto":
        with suppress(TooLargeError):
            problem = _problem(instance, candidate, True, notes)
            if not _slots_are_slow(problem.outlines[0]):
                return problem
    try:
        return _problem(instance, candidate, mdp == "full", notes)
    except TooLargeError as refusal:
        raise TooLargeError(f"{refusal}{_what_would_work(instance, candidate, mdp)}") from None
