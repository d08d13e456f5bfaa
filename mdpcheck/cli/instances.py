"""The commands about one instance: verify, table, diff and examples."""

import re
from typing import Annotated, Any

from typer import Argument, Option

import mdpcheck
from mdpcheck.assembly.reports import verdicts
from mdpcheck.cli import options
from mdpcheck.cli.output import finish, protect, working, wrote
from mdpcheck.errors import InputError, naming
from mdpcheck.files import suffix_of
from mdpcheck.report.blocks import Block, Code, Columns, Heading, Text
from mdpcheck.report.canvas import FORMATS, GRAPH_FORMATS


def verify(
    instance: Annotated[
        str | None, Argument(metavar="[INSTANCE]", help="A TOML file, or a name from mdpcheck examples.")
    ] = None,
    policy: options.Policy = "myopic",
    max_sweeps: options.Sweeps = None,
    max_memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Is the policy optimal on the full MDP?

    With no instance, verify one bundled example in each time model.
    """
    results = []
    with working(max_memory) as progress:
        for source in ["case1", "table2"] if instance is None else [instance]:
            loaded = mdpcheck.load(source)
            results.append(mdpcheck.verify(loaded, policy, max_sweeps=max_sweeps, progress=progress).to_dict())
    worst = min(results, key=lambda result: ("refuted", "inconclusive", "optimal").index(result["outcome"]))
    content: list[Block] = []
    for result in results:
        content += [Heading(f"{result['instance'].get('name', '')} ({result['instance']['time']} time)")]
        content += verdicts.verification(result)
    facts = worst | {"results": results} if instance is None else worst
    finish(worst["outcome"], as_json, lambda: facts, lambda: content)


def table(
    instance: options.Source,
    output: Annotated[
        str | None, Option("-o", "--output", "--csv", metavar="FILE", help="Save the table as CSV.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """The myopic table, its cost and its saving on the best fixed level."""
    protect([instance], output)
    costs = mdpcheck.table(mdpcheck.load(instance))
    if output:
        costs.table.save(output)
    finish("done", as_json, costs.to_dict, lambda: verdicts.table_costs(costs.to_dict()) + wrote(output))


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


def diff(
    instance: options.Source,
    policy: options.Policy = "myopic",
    queue: Annotated[list[str] | None, Option(metavar="Q", help="Only these queue lengths: 3, 0-5 or 1,4.")] = None,
    kind: Annotated[
        list[str] | None,
        Option(metavar="K", help="Only these states: recurrent, transient, tied or bound-limited. May be repeated."),
    ] = None,
    rows: options.Rows = 20,
    state: Annotated[str | None, Option(metavar="S", help="Show one state's Q-values: queue=1,position=3.")] = None,
    csv: Annotated[str | None, Option(metavar="FILE", help="Save every state that does not simply agree.")] = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw the regret and both policies: .png, .svg or .pdf.")
    ] = None,
    graph: Annotated[
        str | None, Option(metavar="FILE", help="The candidate's transition graph: a picture or .graphml.")
    ] = None,
    save_optimal: Annotated[
        str | None, Option(metavar="FILE", help="Save the optimal policy as a CSV table, if it is one.")
    ] = None,
    max_sweeps: options.Sweeps = None,
    max_memory: options.Memory = None,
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
        found = mdpcheck.diff(loaded, policy, max_sweeps=max_sweeps, progress=progress)
        with naming("--state"):
            q_values = found.q_values(**asked) if asked else {}
        if csv:
            found.save(csv, kind or KINDS, queues)
        if plot:
            mdpcheck.plot_regret(found, plot)
        if graph:
            mdpcheck.plot_graph(found, graph)
    optimum = found.verification.optimal_policy
    if save_optimal:
        if optimum.form != "base-stock" or optimum.targets is None:
            raise InputError(
                "--save-optimal: the optimal policy is not a base-stock table. Leave it out to see the form."
            )
        optimum.targets.save(save_optimal)

    def content() -> list[Block]:
        result = found.verification.to_dict()
        blocks = [*verdicts.finding(result), *verdicts.targets(result), *verdicts.gains(result)]
        blocks += verdicts.differences(found, found.groups(kind or DIFFERING, queues), rows)
        if asked:
            lines = [[str(order), verdicts.figure(value, 6)] for order, value in q_values.items()]
            blocks += [Heading(f"Q-values at {state}"), Columns("rr", ["Order", "Q − min Q"], lines)]
        return blocks + wrote(csv, plot, graph, save_optimal)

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
