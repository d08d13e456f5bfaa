"""What comes before any MDP: the candidates as tables, the first bounds, and the refusal of a model too large.

Nothing here compiles anything, so a refusal is quick.
"""

from dataclasses import dataclass, replace

from mdpcheck.assembly.mdps.costing import best_fixed
from mdpcheck.assembly.mdps.sizing import Box, first_box, likely_box, require_plausible, require_room
from mdpcheck.assembly.system.candidates import Candidate, Policy, as_candidate
from mdpcheck.assembly.system.instance import Bounds, Instance
from mdpcheck.assembly.system.myopic import Myopic
from mdpcheck.assembly.system.production import Production, exact_in_time, with_pipeline
from mdpcheck.assembly.system.tables import Table
from mdpcheck.errors import InputError, expect, naming


@dataclass(frozen=True)
class Problem:
    myopic: Myopic
    candidates: tuple[Candidate, ...]
    """The user's first and the myopic table last; they may be one."""
    models: tuple[tuple[Production, Box], ...]
    """The full MDP's production first and the one that is exact in time last; they may be one."""
    notes: tuple[str, ...]


def prepare(instance: Instance, policy: Policy | Candidate) -> Problem:
    expect(instance, Instance, "mdpcheck.load")
    candidate, notes = as_candidate(policy), []
    if isinstance(candidate.rule, Table) and candidate.rule.phases not in (1, instance.phases):
        raise InputError(
            f"{candidate.title} has {candidate.rule.phases} phases and the instance has {instance.phases}. "
            "Give a target for each phase, or drop the phase column."
        )
    if instance.bounds.queue is not None and instance.bounds.queue < candidate.rows - 1:
        notes.append(f"The queue bound of {instance.bounds.queue} does not cover the table, so it was chosen afresh.")
        instance = instance.replace(bounds=Bounds(**(dict(instance.bounds) | {"queue": None})))

    productions = [with_pipeline(instance)] + [exact_in_time(instance)] * (instance.time == "continuous")
    require_plausible(productions[0])
    myopic = Myopic(instance)

    def models(*candidates: Candidate) -> tuple[tuple[Production, Box], ...]:
        tables = [each.rule for each in candidates if isinstance(each.rule, Table)]
        boxes = [first_box(production, tables, candidate.rows) for production in productions]
        require_room(productions[0], likely_box(productions[0], boxes[0]).overruled(instance.bounds))
        return tuple(zip(productions, boxes, strict=True))

    own = replace(as_candidate("myopic"), rule=myopic.table)
    alone = models(own)
    if candidate.rule is None and candidate.name == "myopic":
        return Problem(myopic, (own,), alone, tuple(notes))
    if candidate.rule is None:
        level = best_fixed(myopic)[0]
        candidate = replace(candidate, title=f"{candidate.title} ({level})", rule=Table([level]))
    with naming(f"to hold the targets of {candidate.title}"):
        return Problem(myopic, (candidate, own), models(candidate, own), tuple(notes))
