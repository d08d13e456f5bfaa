"""The blocks that tell of one instance. They take JSON forms, so a stored result reads like a fresh one."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from mdpcheck.report.blocks import Block, Columns, Finding, Heading, Items, Text

if TYPE_CHECKING:
    from mdpcheck.assembly.verdicts.differences import Diff, Difference

Facts = Mapping[str, Any]
_MOST_ROWS = 40


def figure(value: float | None, digits: int = 9) -> str:
    return "" if value is None else f"{value:.{digits}g}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def interval(gain: Facts) -> str:
    """A value and a half-width that cover the interval, after both are rounded for print."""
    if gain["upper"] - gain["lower"] > 1e-3 * max(abs(gain["gain"]), 1e-3):
        return f"between {gain['lower']:.6g} and {gain['upper']:.6g}"
    shown = 0 if gain["lower"] <= 0 <= gain["upper"] else float(f"{gain['gain']:.10g}")
    return f"{shown:.10g} ± {1.05 * max(gain['upper'] - shown, shown - gain['lower']):.1e}"


def by_queue(columns: Mapping[str, Sequence[Any] | None], compare: tuple[str, str] | None = None) -> Columns:
    """Tables side by side. Equal rows in a run are merged, and the last stands for all longer queues."""
    tables = {name: table for name, table in columns.items() if table}
    rows = [[table[min(q, len(table) - 1)] for table in tables.values()] for q in range(max(map(len, tables.values())))]
    runs = [(row, [q for q, _ in run]) for row, run in groupby(enumerate(rows), key=lambda pair: pair[1])]
    marked = compare and all(name in tables for name in compare)
    lines = []
    for row, queues in runs:
        label = f"≥{queues[0]}" if queues is runs[-1][1] else f"{queues[0]}" + f"–{queues[-1]}" * (len(queues) > 1)
        lines.append([label, *(" / ".join(map(str, cell)) if isinstance(cell, list) else str(cell) for cell in row)])
        if compare and marked:
            sides = [row[list(tables).index(name)] for name in compare]
            ours, best = (side if isinstance(side, list) else [side] for side in sides)
            lines[-1].append("" if ours * (len(best) // len(ours)) == best else "differs")
    if len(lines) > _MOST_ROWS:
        lines[_MOST_ROWS - 2 : -1] = [["..."] * len(lines[0])]
    phased = " (by phase)" * any(isinstance(cell, list) for cell in rows[0])
    if marked and not any(line[-1] for line in lines):
        marked, lines = False, [line[:-1] for line in lines]
    header = ["Queue", *(name + phased for name in tables), *[""] * bool(marked)]
    return Columns("r" * (len(tables) + 1) + "l" * bool(marked), header, lines)


def finding(result: Facts) -> list[Block]:
    failed = [claim["title"] for claim in result["claims"] if claim["status"] == "fails"]
    blocks: list[Block] = [Finding(result["verdict"], result["summary"])]
    if failed:
        blocks.append(Finding("fails", f"These claims fail: {'; '.join(failed)}."))
    return blocks + [Text(note) for note in result["notes"]]


def targets(result: Facts) -> list[Block]:
    optimum, own = result["optimal_policy"], result["policy"] == "myopic"
    columns = {
        "Myopic target": result["table"],
        "Candidate's": None if own else result["candidate_table"],
        "Optimal target": optimum["targets"],
        "when at or below": optimum["reorder_points"],
    }
    compared = ("Myopic target" if own else "Candidate's", "Optimal target")
    capped = ", as far as order_cap allows" * ("order_cap" in result["instance"])
    words = {
        "base-stock": f"The optimal policy is a base-stock table: order up to the target{capped}.",
        "s-S": f"The optimal policy is a state-dependent (s, S): order up to S when the position is s or less{capped}.",
        "other": "No base-stock table and no state-dependent (s, S) was found to be optimal.",
        "unknown": "The optimal policy is not known, as the solver did not converge.",
    }
    return [Text(words[optimum["form"]]), by_queue(columns, compared if result["verdict"] != "optimal" else None)]


def gains(result: Facts) -> list[Block]:
    mdps = result["legs"]
    rows = [
        [
            solved["name"],
            f"{solved['states']:,}",
            str(solved["sweeps"]),
            interval(solved["optimal"]),
            interval(solved["candidate"]),
        ]
        for solved in mdps
    ]
    counts = (
        f"Of the {result['states']:,} states, {result['differing_states']:,} differ and are recurrent, "
        f"{result['transient_states']:,} differ but are transient, {result['tied_states']:,} are tied, and in "
        f"{result['bound_limited_states']:,} a bound decides the order."
    )
    assumed = " ".join(f"The {solved['name']} assumes {solved['assumes']}." for solved in mdps)
    table = Columns("prrrr", ["Model", "States", "Sweeps", "Optimal gain", "Candidate's gain"], rows)
    remarks = [counts] * mdps[0]["converged"] + [assumed] * (len(mdps) > 1)
    return [table, *[Text(" ".join(remarks))] * bool(remarks)]


def claims(result: Facts) -> Columns:
    rows = [
        [c["title"], c["status"], figure(c["margin"], 3), f"{c['checked']:,} {c['unit']}"] for c in result["claims"]
    ]
    return Columns("plrl", ["Claim", "Status", "Margin", "Checked on"], rows)


def truncation(result: Facts) -> list[Block]:
    blocks: list[Block] = []
    for solved in result["legs"]:
        bounds, chance = solved["bounds"], solved["bound_probabilities"]
        values = {"queue ≤": bounds["queue"], "order ≤": bounds["order"], "position ≥": bounds["position"][0]}
        values["position ≤"] = bounds["position"][1]
        parts = (f"{name} {value} ({p:.1g})" for (name, value), p in zip(values.items(), chance.values(), strict=True))
        slots = f", with {plural(bounds['slots'], 'slot')}" if "slots" in bounds else ""
        blocks.append(
            Text(
                f"Bounds of the {solved['name']}{slots}, and the probability at each: {', '.join(parts)}. "
                f"Far wider bounds move the gain by {solved['truncation_error']:.1g} of itself."
            )
        )
    return blocks


def verification(result: Facts) -> list[Block]:
    legend = Text("A margin is the room by which a check passed; for the equations, what is left of 1e-06.")
    return [*finding(result), *targets(result), *gains(result), claims(result), legend, *truncation(result)]


def table_costs(costs: Facts) -> list[Block]:
    return [
        by_queue({"Myopic target": costs["table"]}),
        Text(
            f"The myopic table costs {costs['gain']:.9g} per unit of time, by {costs['method']}. The best fixed "
            f"level is {costs['fixed_level']}, at {costs['fixed_gain']:.9g}, so the table "
            f"{'saves' if costs['saving'] >= 0 else 'costs an extra'} {abs(costs['saving']):.2f}%."
        ),
    ]


def difference_rows(groups: Sequence["Difference"], phases: int, limit: int) -> list[Block]:
    rows = [
        [
            f"{group.state.queue}" + f", {group.state.phase}" * (phases > 1),
            str(group.state.position),
            group.kind,
            f"{group.states:,}",
            str(group.candidate_order),
            ",".join(map(str, group.optimal_orders)),
            *(figure(number, 3) for number in (group.regret, group.probability, group.share)),
        ]
        for group in groups[:limit]
    ]
    place = ["Queue" + ", phase" * (phases > 1), "Position", "Kind", "States"]
    blocks: list[Block] = [Columns("rrlrrrrrr", [*place, "Orders", "Optimal", "Regret", "Prob.", "Share"], rows)]
    if rest := groups[limit:]:
        states, share = sum(group.states for group in rest), sum(group.share for group in rest)
        blocks.append(
            Text(
                f"Not shown: {plural(len(rest), 'more row')} of {plural(states, 'state')}, with a share of {share:.3g}."
            )
        )
    return blocks


def differences(diff: "Diff", groups: Sequence["Difference"], limit: int) -> list[Block]:
    if not diff.verification.legs[0].converged:
        return [Text("No differences are listed, as the solver did not converge.")]
    if not groups:
        filtered = diff.verification.differing_states + diff.verification.transient_states
        return [
            Text("No state matches the filters." if filtered else "There is no state in which another order is better.")
        ]
    legend = (
        "States that differ only in their pipelines share a row. The position is before ordering. A row's share is "
        f"probability × regret, and all the shares add up to the excess cost, {max(diff.excess, 0):.6g}."
    )
    blocks = [Text(legend), *difference_rows(groups, diff.verification.instance.phases, limit)]
    return blocks + ([Heading("The shortest way to the worst state"), Items(diff.witness)] if diff.witness else [])


def crosschecks(result: Facts) -> list[Block]:
    status = {True: "agrees", False: "disagrees", None: "skipped"}
    methods = result["methods"]

    def gain(method: Facts) -> str:
        ends = method["interval"]
        return f"{method['gain']:.6g} ± {(ends[1] - ends[0]) / 2:.2g}" if ends else figure(method["gain"])

    ran = [method for method in methods if method["agrees"] is not None]
    rows = [[m["name"], gain(m), figure(m["reference"]), status[m["agrees"]]] for m in methods]
    agreeing = sum(method["agrees"] for method in ran)
    skipped = f", and {len(methods) - len(ran)} did not run" * (len(ran) < len(methods))
    return [
        Finding(result["outcome"], f"{agreeing} of {plural(len(ran), 'method')} agree with the solver{skipped}."),
        Columns("lrrl", ["Method", "Its gain", "Ours, same model", ""], rows),
        Items([f"{method['name']}: {method['detail']}" for method in methods]),
    ]
