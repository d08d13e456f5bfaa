"""The commands about one instance: verify, table, diff and examples."""

import re
import shlex
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import mdpcheck
from mdpcheck.assembly.reports import verdicts
from mdpcheck.assembly.reports.wording import figure
from mdpcheck.cli import options
from mdpcheck.cli.output import finish, protect, working, wrote
from mdpcheck.errors import InputError, naming
from mdpcheck.files import suffix_of
from mdpcheck.report.blocks import Block, Code, Columns, Heading, Text
from mdpcheck.report.canvas import FORMATS, GRAPH_FORMATS

if TYPE_CHECKING:
    from mdpcheck.assembly.mdps.forms import PolicyForm


def verify(
    instance: Annotated[
        str | None, Argument(metavar="[INSTANCE]", help="A TOML file, or a name from mdpcheck examples.")
    ] = None,
    policy: options.Policy = "myopic",
    mdp: options.Mdp = "auto",
    max_sweeps: options.Sweeps = None,
    max_memory: options.Memory = None,
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """Does the policy have the least average cost?

    With no instance, verify one bundled example in each time model.
    """
    results = {}
    with working(max_memory) as progress:
        for source in ["case1", "table2"] if instance is None else [instance]:
            found = mdpcheck.verify(mdpcheck.load(source), policy, mdp=mdp, max_sweeps=max_sweeps, progress=progress)
            results[source] = found.to_dict()
    worst = min(results.values(), key=lambda result: ("refuted", "inconclusive", "optimal").index(result["outcome"]))
    content: list[Block] = []
    for source, result in results.items():
        heading = Heading(f"{result['instance'].get('name', '')} ({result['instance']['time']} time)")
        if verbose:
            content += [heading, *verdicts.evidence(result)]
        elif instance is None:
            content += [heading, *verdicts.finding(result), Text(result["reach"])]
        else:
            content += [heading, *verdicts.verification(result, _arguments(source, policy, mdp), [heading])]
    if instance is None and not verbose:
        content.append(Text("For the policy, run: mdpcheck verify case1. For more instances: mdpcheck examples"))
    facts = worst | {"results": list(results.values())} if instance is None else worst
    finish(worst["outcome"], as_json, lambda: facts, lambda: content)


def _arguments(source: str, policy: str, mdp: str) -> str:
    """As they would be typed to another command."""
    words = [source]
    if policy != "myopic":
        words += ["--policy", policy]
    if mdp != "auto":
        words += ["--mdp", mdp]
    return shlex.join(words)


def table(
    instance: options.Source,
    output: Annotated[
        str | None, Option("-o", "--output", "--csv", metavar="FILE", help="Save the table as CSV.")
    ] = None,
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """The myopic table, its cost and its saving on the best fixed level."""
    protect([instance], output)
    costs = mdpcheck.table(mdpcheck.load(instance))
    if output:
        costs.table.save(output)
    finish(
        "done",
        as_json,
        costs.to_dict,
        lambda: verdicts.table_costs(costs.to_dict(), verbose, wrote(output)) + wrote(output),
    )


def _queues(texts: list[str]) -> set[int] | None:
    queues: set[int] = set()
    for part in (part for text in texts for part in text.split(",")):
        if not (match := re.fullmatch(r"\s*([0-9]{1,6})\s*(?:-\s*([0-9]{1,6})\s*)?", part)):
            raise InputError(f"--queue: cannot read {part!r}. Write it like 3, 0-5 or 1,4.")
        low, high = sorted(map(int, (match[1], match[2] or match[1])))
        queues.update(range(low, high + 1))
    return queues or None


def _state(text: str) -> dict[str, Any]:
    try:
        parts = dict(part.split("=") for part in text.replace(" ", "").split(","))
        state: dict[str, Any] = {key: int(parts.pop(key)) for key in ("queue", "position")}
        state["phase"] = int(parts.pop("phase", 0))
        if "pipeline" in parts:
            state["pipeline"] = [int(entry) for entry in parts.pop("pipeline").split(":")]
        if not parts:
            return state
    except (KeyError, ValueError):
        pass
    raise InputError(
        f"--state: cannot read {text!r}. Write it like queue=1,position=3, with phase=1 or pipeline=2:0 if needed."
    )


def _save_optimal(optimum: "PolicyForm", path: str) -> None:
    if optimum.form == "unknown":
        raise InputError("--save-optimal: the optimal policy is not known. Allow more sweeps, or widen [bounds].")
    if optimum.table is None:
        raise InputError(
            "--save-optimal: the optimal policy is not a base-stock table or an (s, S) policy. "
            "Use --csv to save its orders, state by state."
        )
    optimum.table.save(path)


def diff(
    instance: options.Source,
    policy: options.Policy = "myopic",
    queue: Annotated[list[str] | None, Option(metavar="Q", help="Only these queue lengths: 3, 0-5 or 1,4.")] = None,
    kind: Annotated[
        list[str] | None,
        Option(metavar="K", help="Only these states: recurrent, transient, tied or bound-limited. May be repeated."),
    ] = None,
    rows: Annotated[
        int | None, Option(min=1, metavar="N", help="How many rows to print. By default, as many as fit on a screen.")
    ] = None,
    state: Annotated[
        str | None, Option(metavar="S", help="Show each order's regret in one state: queue=1,position=3.")
    ] = None,
    csv: Annotated[str | None, Option(metavar="FILE", help="Save every state that does not simply agree.")] = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw the regret and both policies: .png, .svg or .pdf.")
    ] = None,
    graph: Annotated[
        str | None, Option(metavar="FILE", help="The candidate's transition graph: a picture or .graphml.")
    ] = None,
    save_optimal: Annotated[
        str | None,
        Option(metavar="FILE", help="Save the optimal policy as a CSV table, if it is base-stock or (s, S)."),
    ] = None,
    mdp: options.Mdp = "auto",
    max_sweeps: options.Sweeps = None,
    max_memory: options.Memory = None,
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """Where do the policy and the optimum differ, and what does it cost?"""
    queues, asked, loaded = _queues(queue or []), _state(state) if state else None, mdpcheck.load(instance)
    from mdpcheck.assembly.verdicts.differences import DIFFERING, KINDS, require_kinds

    require_kinds(kind or ())
    protect([instance, policy], csv, plot, graph, save_optimal)
    for path, formats in ((plot, FORMATS), (graph, GRAPH_FORMATS)):
        if path:
            suffix_of(path, formats)
    with working(max_memory) as progress:
        found = mdpcheck.diff(loaded, policy, mdp=mdp, max_sweeps=max_sweeps, progress=progress)
        with naming("--state"):
            q_values = found.q_values(**asked) if asked else {}
        if csv:
            found.save(csv, kind or KINDS, queues)
        if plot:
            mdpcheck.plot_regret(found, plot)
        if graph:
            mdpcheck.plot_graph(found, graph)
    if save_optimal:
        _save_optimal(found.verification.optimal_policy, save_optimal)

    def content() -> list[Block]:
        from mdpcheck.assembly.reports import differences

        result, filtered = found.verification.to_dict(), bool(kind or queues)
        opening, closing = verdicts.finding(result, verbose), wrote(csv, plot, graph, save_optimal)
        if asked:
            lines = [[str(order), figure(value, 6)] for order, value in q_values.items()]
            closing = [
                Heading(f"The regret of each order at {state}"),
                Columns("rr", ["Order", "Regret"], lines),
                *closing,
            ]
        if verbose:
            opening += [Text(result["reach"]), *verdicts.targets(result), *verdicts.gains(result)]
            listing = differences.in_full(found, found.groups(kind or DIFFERING, queues), rows or 20, filtered)
        else:
            groups = found.groups(kind or ["recurrent"], queues)
            listing = differences.in_brief(found, groups, rows, filtered, opening + closing)
        return opening + listing + closing

    extra = {"q_values": q_values} if asked else {}
    finish(found.verification.outcome, as_json, lambda: found.to_dict(kind or DIFFERING, queues) | extra, content)


def examples(
    name: Annotated[str | None, Argument(help="Print this one's file, to start your own from.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the bundled instances and suites, or print one."""
    from mdpcheck.assembly.system.loading import EXAMPLES
    from mdpcheck.errors import suggest
    from mdpcheck.suite.definition import BUNDLED

    files = {
        path.stem: path.read_text("utf-8") for folder in (EXAMPLES, BUNDLED) for path in sorted(folder.glob("*.toml"))
    }
    if name is not None and name not in files:
        raise InputError(f"nothing bundled is named {name}. {suggest(name, files)}")
    rows = [[key, "suite" if "[grid]" in text else "instance", text.splitlines()[0][2:]] for key, text in files.items()]
    content: list[Block] = [Columns("llp", ["Name", "Kind", ""], rows), Text("mdpcheck examples NAME prints the file.")]
    if name:
        files, content = {name: files[name]}, [Code(files[name].rstrip())]
    finish("done", as_json, lambda: files, lambda: content)
