"""The blocks that tell where a policy and the optimum differ."""

from collections.abc import Collection, Sequence

from mdpcheck.assembly.reports import verdicts
from mdpcheck.assembly.verdicts.differences import AssemblyDiff
from mdpcheck.display import plural
from mdpcheck.report.blocks import Block, Columns, Heading, Items, Text
from mdpcheck.report.wording import figure, percent, rows_left
from mdpcheck.verification.differences import Difference


def _table(diff: AssemblyDiff, groups: Sequence[Difference], detailed: bool) -> Columns:
    columns = {
        "Queue": [str(group.state.queue) for group in groups],
        "Phase": [str(group.state.phase) for group in groups],
        "Position": [str(group.state.position) for group in groups],
        "Kind": [group.kind for group in groups],
        "States": [f"{group.states:,}" for group in groups],
        "Orders": [str(group.candidate_order) for group in groups],
        "Optimal": [",".join(map(str, group.optimal_orders)) for group in groups],
        "Regret": [figure(group.regret, 3) for group in groups],
        "Time there": [percent(group.probability) for group in groups],
        "Share": [percent(diff._part(group.share)) for group in groups],
    }
    if diff.verification.instance.phases == 1:
        del columns["Phase"]
    if not detailed:
        del columns["States"]
        if all(group.kind == "recurrent" for group in groups):
            del columns["Kind"]
    align = "".join("l" if name == "Kind" else "r" for name in columns)
    return Columns(align, list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def _legend(diff: AssemblyDiff, hidden: Sequence[Difference]) -> str:
    legend = (
        "The position is stock plus open orders, before ordering. The regret is what one such order costs above the "
        "best, and the share is the row's part of the excess cost."
    )
    if not hidden:
        return legend
    share = percent(diff._part(sum(group.share for group in hidden)))
    return f"{legend} Not shown: {plural(len(hidden), 'more row')}, with a share of {share}."


def _nothing_to_list(diff: AssemblyDiff, filtered: bool) -> Text:
    result = diff.verification
    if not result.converged:
        return Text("No differences are listed, as the solver did not converge.")
    if filtered:
        return Text("No state matches the filters.")
    if result.transient_states:
        return Text(
            f"Another order is better only in {plural(result.transient_states, 'transient state')}, "
            "which cost nothing in the long run. To list them, add --kind transient."
        )
    return Text("There is no state in which another order is better.")


def in_full(diff: AssemblyDiff, groups: Sequence[Difference], limit: int, filtered: bool = False) -> list[Block]:
    if not groups or not diff.verification.converged:
        return [_nothing_to_list(diff, filtered)]
    legend = f"States that differ only in their open orders share a row. {_legend(diff, groups[limit:])}"
    blocks: list[Block] = [_table(diff, groups[:limit], detailed=True), Text(legend)]
    if diff.witness:
        blocks += [Heading("The shortest way to the worst state"), Items(diff.witness)]
    return blocks


def screen(
    diff: AssemblyDiff,
    kinds: list[str] | None,
    queues: Collection[int] | None,
    limit: int | None,
    verbose: bool,
    closing: list[Block],
) -> list[Block]:
    """It ends with `closing`. With no `limit`, it has as many rows as fit."""
    result = diff.verification.to_dict()
    is_filtered = bool(kinds or queues)
    opening = verdicts.finding(result, verbose)
    if verbose:
        listing = in_full(diff, diff.groups(kinds or ["recurrent", "transient"], queues), limit or 20, is_filtered)
        return [*opening, Text(result["reach"]), *verdicts.targets(result), *verdicts.gains(result), *listing, *closing]
    groups = diff.groups(kinds or ["recurrent"], queues)
    if not groups or not result["converged"]:
        return [*opening, _nothing_to_list(diff, is_filtered), Text(result["reach"]), *closing]
    reach = Text(f"{result['reach']} For both policies and the shortest way to the worst state, add --verbose.")
    limit = limit or rows_left(*opening, *closing, Text("the legend"), reach)
    return [
        *opening,
        _table(diff, groups[:limit], detailed=False),
        Text(_legend(diff, groups[limit:])),
        reach,
        *closing,
    ]
