"""Plots of a candidate against the optimum: targets, regret, and the transition graph."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from mdpcheck.assembly.system.tables import Table
from mdpcheck.assembly.verdicts.differences import AssemblyDiff
from mdpcheck.display import printable
from mdpcheck.mdp.types import Floats
from mdpcheck.report.canvas import BLUE, GREEN, PALE_GREEN, RED, REGRET_COLOURS, colour_scale
from mdpcheck.report.wording import average

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _longest(diff: AssemblyDiff) -> int:
    """The last queue length worth drawing: past the tables' changes, and past the worst difference."""
    result = diff.verification
    cells = diff._cells
    tables = (result.table, result.candidate_table, result.optimal_policy.targets, result.optimal_policy.reorder_points)
    longest = min(max(6, *(len(table._trimmed()) + 1 for table in tables if table)), max(14, len(result.table) + 1))
    share = (cells.regret * np.where(cells.visited, cells.probability + 1e-300, 0)).sum(axis=(1, 2))
    return min(max(longest, int(share.argmax()) + 2), len(share) - 1)


def _levels(table: Table | None, otherwise: Floats, phase: int) -> Floats:
    return np.array([table.target(queue, phase) for queue in range(len(otherwise))], float) if table else otherwise


def _policies(diff: AssemblyDiff, axes: "Axes", phase: int) -> Floats:
    """Draw both policies, and return every level drawn."""
    result = diff.verification
    optimum = result.optimal_policy
    longest = _longest(diff)
    name = "myopic" if result.policy == "myopic" else "candidate's"
    own = result.candidate_s_S.targets if result.candidate_s_S else result.candidate_table
    ours = _levels(own, diff._cells.candidate_level[: longest + 1, phase], phase)
    best = _levels(optimum.targets, diff._cells.optimal_level[: longest + 1, phase], phase)
    mean = "mean position after ordering"
    best_label = {"s-S": "optimal target S", "base-stock": "optimal target"}.get(optimum.form, f"optimal {mean}")
    our_label = f"{name} {'target' if own else mean}"
    lines: list[tuple[Floats, dict[str, Any]]] = [
        (best, {"color": PALE_GREEN, "linewidth": 5, "label": best_label}),
        (ours, {"color": BLUE, "linewidth": 1.8, "linestyle": (0, (3, 1.5)), "label": our_label}),
    ]
    if optimum.reorder_points:
        points = _levels(optimum.reorder_points, best, phase)
        label = "optimal reorder point s (order at or below)"
        lines.append((points, {"color": GREEN, "linewidth": 2, "linestyle": ":", "label": label}))
    if optimum.up_to_queue is not None:
        for levels, _ in (lines[0], *lines[2:]):
            levels[optimum.up_to_queue + 1 :] = np.nan
    for levels, look in lines:
        axes.stairs(levels, np.arange(longest + 2) - 0.5, baseline=None, zorder=3, **look)
    axes.set_xlim(-0.5, longest + 0.5)
    return np.concatenate([levels[np.isfinite(levels)] for levels, _ in lines])


def _panels(diff: AssemblyDiff, figure: "Figure", height: float) -> tuple[list["Axes"], Floats]:
    """A panel for each phase, with both policies on it, and every level drawn."""
    phases = diff.verification.instance.phases
    rows = math.ceil(phases / 3)
    panels = list(figure.subplots(rows, min(phases, 3), sharey=True, squeeze=False).ravel())
    figure.set_figheight(height * rows)
    for phase, axes in enumerate(panels):
        axes.set(title=f"phase {phase}" if phases > 1 else "", xlabel="queue length", visible=phase < phases)
        axes.locator_params(integer=True)
    return panels[:phases], np.concatenate([_policies(diff, panels[phase], phase) for phase in range(phases)])


def targets(diff: AssemblyDiff, figure: "Figure") -> None:
    """Draw both policies' targets by queue length, with a panel for each phase."""
    panels, levels = _panels(diff, figure, 2.8)
    panels[0].set(ylabel="position", ylim=(levels.min() - 1, levels.max() + 1))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def regret(diff: AssemblyDiff, figure: "Figure") -> None:
    """Draw the candidate's regret by queue and position, under both policies and its recurrent states."""
    from matplotlib.patches import Patch

    result = diff.verification
    cells = diff._cells
    panels, levels = _panels(diff, figure, 4.6)
    longest = _longest(diff)
    common = cells.positions[(cells.probability[: longest + 1] > 2e-3).any(axis=(0, 1))]
    low = int(min([levels.min() - 1, *common])) - 1
    high = int(max([levels.max(), *common])) + 1
    shown = (cells.positions >= low) & (cells.positions <= high)
    window = np.s_[: longest + 1, :, shown]
    positions = cells.positions[shown]
    edges = np.append(positions, positions[-1] + 1) - 0.5
    values = cells.regret[window]
    chance = cells.probability[window]
    visited = cells.visited[window]
    colours = colour_scale(*REGRET_COLOURS).with_extremes(bad="white")
    for phase, axes in enumerate(panels):
        queues = np.arange(longest + 2) - 0.5
        masked = np.ma.masked_equal(values[:, phase].T, 0)
        mesh = axes.pcolormesh(
            queues, edges, masked, cmap=colours, vmin=0, vmax=values.max() or 1, edgecolors="#f2f2f2", linewidth=0.4
        )
        limited = np.ma.masked_equal(cells.limited[window][:, phase].T, False)
        axes.pcolormesh(queues, edges, limited, cmap="Greys", vmin=0, vmax=5)
        for wrong, label in ((False, "visited, order optimal"), (True, "visited, order not optimal")):
            queue, place = np.nonzero(visited[:, phase] & ((values[:, phase] > 0) == wrong))
            size = 7 + 130 * chance[queue, phase, place] / chance.max()
            fill = "black" if wrong else "white"
            axes.scatter(queue, positions[place], size, fill, edgecolors="black", linewidths=0.7, zorder=4, label=label)
    panels[0].set(ylabel="position before ordering", ylim=(edges[0], edges[-1]))
    if values.any():
        figure.colorbar(mesh, ax=panels, label="regret of the candidate's order (white: none)", shrink=0.9)
    handles = panels[0].get_legend_handles_labels()[0]
    if cells.limited[window].any():
        handles.append(Patch(color="#e2e2e2", label="a bound decides"))
    title = "Dots are the candidate's recurrent states; larger means more probable"
    legend = figure.legend(handles=handles, loc="outside lower center", ncols=3, title=title)
    for handle in legend.legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([35])  # type: ignore[union-attr]
    least = average(asdict(result.optimal), result.converged)
    gains = f"average cost {average(asdict(result.candidate))}, least {least}"
    policy = "the myopic table" if result.policy == "myopic" else "the candidate"
    verdict = f"{result.instance.name[:30]}: {policy} is {result.verdict} ({gains})".removeprefix(": ")
    figure.suptitle(printable(verdict), fontsize=10)


def transitions(diff: AssemblyDiff, figure: "Figure") -> None:
    """Draw the graph of the candidate's recurrent moves, as the paper's Figure 2 does."""
    import networkx

    graph = diff.graph()
    phases = diff.verification.instance.phases
    longest = min(len(diff.verification.table) + 1, 10)
    graph.remove_nodes_from([node for node, queue in graph.nodes(data="queue") if queue > longest])
    places = {node: (at["queue"] + 0.5 * at["phase"] / phases, at["position"]) for node, at in graph.nodes(data=True)}
    axes = figure.subplots()
    kinds = {
        "arrival": (BLUE, "the queue grows"),
        "production": (RED, "the line finishes modules"),
        "order": ("black", "an order of m2"),
    }
    for kind, (colour, label) in kinds.items():
        edges = [
            (a, b, facts["probability"])
            for a, b, facts in graph.edges(data=True)
            if facts["kind"] == kind and facts["probability"] > 0.02
        ]
        networkx.draw_networkx_edges(
            graph,
            places,
            [edge[:2] for edge in edges],
            width=[0.4 + 1.2 * edge[2] for edge in edges],
            edge_color=colour,
            node_size=60,
            arrowsize=9,
            connectionstyle=f"arc3,rad={0.18 * (diff.verification.instance.time == 'discrete' and kind == 'order')}",
            ax=axes,
        )
        axes.plot([], [], color=colour, label=label)
    for target, label in ((True, "after ordering"), (False, "before ordering")):
        points = [places[node] for node, is_target in graph.nodes(data="target") if is_target == target]
        x, y = np.reshape(points, (-1, 2)).T
        axes.scatter(x, y, 36, "black" if target else "white", edgecolors="black", zorder=3, label=label)
    axes.tick_params(left=True, bottom=True, labelleft=True, labelbottom=True)
    axes.locator_params(integer=True)
    axes.set(xlabel="queue length (later phases to the right)" if phases > 1 else "queue length", ylabel="position")
    axes.set_title("The candidate's recurrent moves with a probability above 2%")
    figure.legend(loc="outside lower center", ncols=3)
    figure.set_figheight(4.4)
