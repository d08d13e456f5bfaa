"""The commands about any MDP: solve and export."""

from typing import Annotated, Literal

from typer import Argument, Option

import mdpcheck
from mdpcheck.cli import options
from mdpcheck.cli.output import finish, protect, working, wrote
from mdpcheck.errors import InputError, naming
from mdpcheck.report import models
from mdpcheck.report.blocks import Text


def solve(
    model: Annotated[
        str, Argument(help="A .drn, .drn.gz, .drn.xz or .npz file; with stormpy also .nm, .prism, .jani or .umb.")
    ],
    minimize: Annotated[bool, Option("--minimize", help="The reward is a cost.")] = False,
    maximize: Annotated[bool, Option("--maximize", help="The reward is a gain.")] = False,
    reward: Annotated[str | None, Option(metavar="NAME", help="Which reward, or a label as a 0/1 reward.")] = None,
    policy: Annotated[
        str | None, Option(metavar="CSV", help="Judge this policy: the columns state and action.")
    ] = None,
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="Save the optimal policy as CSV.")
    ] = None,
    layout: Annotated[
        str | None,
        Option(metavar="AXES", help="Of a dense .npz: ASS (the default), SAS (QuantEcon) or SSA (R, MATLAB)."),
    ] = None,
    constants: Annotated[
        str | None, Option(metavar="N=3,p=0.5", help="The undefined constants of a model that Storm builds.")
    ] = None,
    rows: options.Rows = 20,
    max_sweeps: options.Sweeps = None,
    as_json: options.Json = False,
) -> None:
    """Solve any finite average-cost MDP, or judge a policy on it."""
    if minimize == maximize:
        raise InputError(
            "a file does not say whether its reward is good or bad. Give one of --minimize and --maximize."
        )
    protect([model, policy], output)
    objective: Literal["minimize", "maximize"] = "minimize" if minimize else "maximize"
    with working() as progress:
        progress("reading the model")
        mdp = mdpcheck.read_mdp(model, layout=layout, constants=constants, progress=progress)
        with naming(model):
            mdp._reward(reward)
        candidate = mdpcheck.read_policy(mdp, policy) if policy else None
        judged = None
        if candidate is None:
            optimum = mdpcheck.solve(mdp, objective, reward=reward, max_sweeps=max_sweeps, progress=progress)
        else:
            judged = mdpcheck.compare(
                mdp, candidate, objective, reward=reward, max_sweeps=max_sweeps, progress=progress
            )
            optimum = judged.optimal
    if output:
        optimum.save(output)
    if judged:
        finish(judged.verdict, as_json, judged.to_dict, lambda: models.comparison(judged, rows) + wrote(output))
    outcome = "done" if optimum.converged else "inconclusive"
    finish(outcome, as_json, optimum.to_dict, lambda: models.optimum(optimum, objective, rows) + wrote(output))


def export(
    instance: options.Source,
    output: Annotated[str, Option("-o", "--output", metavar="FILE", help=".drn, .npz, or .nm for Storm to build.")],
    slotted: Annotated[
        bool, Option("--slotted", help="Continuous time: the slotted full MDP, not the event-level one.")
    ] = False,
    max_memory: options.Memory = None,
    as_json: options.Json = False,
) -> None:
    """Write an instance's MDP for Storm or pymdptoolbox. Its reward is named cost."""
    loaded = mdpcheck.load(instance)
    with working(max_memory) as progress:
        progress("building and writing the model")
        mdpcheck.export(loaded, output, slotted=slotted)
    events = loaded.time == "continuous" and not slotted
    facts = {"file": output, "model": "event-level reduced MDP" if events else "full MDP", "reward": "cost"}
    hint = " It assumes Eq. (4); --slotted gives the far larger MDP with the pipeline." if events else ""
    finish(
        "done",
        as_json,
        lambda: facts,
        lambda: [Text(f"Wrote the {facts['model']} to {output}. Minimise its reward, cost.{hint}")],
    )
