"""The blocks that tell of a general MDP."""

from itertools import islice
from typing import TYPE_CHECKING

from mdpcheck.assembly.reports.verdicts import figure, interval, plural
from mdpcheck.report.blocks import Block, Columns, Finding, Heading, Items, Text

if TYPE_CHECKING:
    from mdpcheck.proof.matrices import Optimum, PolicyComparison


def _rest(count: int, limit: int) -> list[Block]:
    return [Text(f"Not shown: {plural(count - limit, 'more state')}; --json has them all.")] * (count > limit)


def optimum(found: "Optimum", objective: str, limit: int) -> list[Block]:
    what = f"The {'least' if objective == 'minimize' else 'greatest'} long-run average from the initial state"
    if found.converged:
        opening = Finding("solved", f"{what} is {interval(vars(found))}.")
    else:
        opening = Finding(
            "inconclusive",
            f"{what} is between {found.lower:.10g} and {found.upper:.10g}. The solver did not converge in "
            f"{plural(found.sweeps, 'sweep')}, so the rows below are only its last guess.",
        )
    rows = [
        [str(state), str(action), figure(found.gains[state]), figure(found.bias[state], 6)]
        for state, action in islice(found.policy.items(), limit)
    ]
    table = Columns("llrr", ["State", "Action", "Gain", "Bias"], rows)
    return [opening, *map(Text, found.notes), table, *_rest(len(found.policy), limit)]


def comparison(found: "PolicyComparison", limit: int) -> list[Block]:
    verdict = "Inconclusive" if found.verdict == "inconclusive" else f"The policy is {found.verdict}"
    gains = f"Its gain is {interval(vars(found.candidate))}, and the optimum is {interval(vars(found.optimal))}."
    blocks: list[Block] = [
        Finding(found.verdict, f"{verdict}: {found.reason}."),
        *map(Text, (gains, *found.optimal.notes)),
    ]
    if found.differences:
        rows = [
            [str(row.state), row.kind, str(row.candidate_action), ", ".join(map(str, row.optimal_actions))]
            + [figure(number, 4) for number in (row.regret, row.probability, row.share)]
            for row in found.differences[:limit]
        ]
        header = ["State", "Kind", "Takes", "Optimal", "Regret", "Probability", "Share"]
        blocks += [Columns("lllprrr", header, rows), *_rest(len(found.differences), limit)]
    if found.witness:
        steps = [f"In state {state}, take {action}." for state, action in found.witness]
        if len(steps) > limit + 2:
            steps[limit // 2 : -(limit // 2) - 1] = ["..."]
        blocks += [Heading("The shortest way to the worst state"), Items(steps)]
    return blocks
