"""What only an instance of the assembly system has: the command table, and its screens in verify and diff."""

import re
from typing import Annotated, Any

from typer import Option

import mdpcheck
from mdpcheck.assembly.reports import verdicts
from mdpcheck.cli import options
from mdpcheck.cli.output import finish, protect, wrote
from mdpcheck.errors import InputError
from mdpcheck.report.blocks import Block, Heading, Text
from mdpcheck.report.wording import Facts


def loaded_instance(source: str, settings: list[str] | None, command: str) -> Any:
    if isinstance(subject := options.loaded(source, settings), mdpcheck.Model):
        raise InputError(f"{source}: is a model, and {command} is for the assembly system. Use verify or certify.")
    return subject


def _heading(result: Facts) -> Heading:
    return Heading(f"{result['name']} ({result['instance']['time']} time)")


def verification(result: Facts, arguments: str, verbose: bool) -> list[Block]:
    heading = _heading(result)
    return [heading, *(verdicts.evidence(result) if verbose else verdicts.verification(result, arguments, [heading]))]


def overview(results: list[Any], verbose: bool) -> list[Block]:
    if verbose:
        return [block for result in results for block in verification(result, "", verbose)]
    told = [
        block for result in results for block in (_heading(result), *verdicts.finding(result), Text(result["reach"]))
    ]
    return [
        *told,
        Text("For the policy, run: mdpcheck verify case1. For other instances and models: mdpcheck examples"),
    ]


def differences(
    found: Any, kinds: list[str] | None, queues: set[int] | None, rows: int | None, verbose: bool, closing: list[Block]
) -> list[Block]:
    from mdpcheck.assembly.reports.differences import in_brief, in_full

    result, filtered = found.verification.to_dict(), bool(kinds or queues)
    opening = verdicts.finding(result, verbose)
    if verbose:
        opening += [Text(result["reach"]), *verdicts.targets(result), *verdicts.gains(result)]
        listing = in_full(found, found.groups(kinds or ["recurrent", "transient"], queues), rows or 20, filtered)
    else:
        listing = in_brief(found, found.groups(kinds or ["recurrent"], queues), rows, filtered, opening + closing)
    return opening + listing + closing


def table(
    instance: options.InstanceSource,
    output: Annotated[
        str | None, Option("-o", "--output", "--csv", metavar="FILE", help="Save the table as CSV.")
    ] = None,
    settings: options.Set = None,
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """The myopic table, its cost and its saving on the best fixed level."""
    protect([instance], output)
    costs = mdpcheck.table(loaded_instance(instance, settings, "table"))
    if output:
        costs.table.save(output)
    finish(
        "done",
        as_json,
        costs.to_dict,
        lambda: verdicts.table_costs(costs.to_dict(), verbose, wrote(output)) + wrote(output),
    )


def queues(texts: list[str]) -> set[int] | None:
    found: set[int] = set()
    for part in (part for text in texts for part in text.split(",")):
        if not (match := re.fullmatch(r"\s*([0-9]{1,6})\s*(?:-\s*([0-9]{1,6})\s*)?", part)):
            raise InputError(f"--queue: cannot read {part!r}. Write it like 3, 0-5 or 1,4.")
        low, high = sorted(map(int, (match[1], match[2] or match[1])))
        found.update(range(low, high + 1))
    return found or None


def state(text: str) -> dict[str, Any]:
    try:
        parts = dict(part.split("=") for part in text.replace(" ", "").split(","))
        fields: dict[str, Any] = {key: int(parts.pop(key)) for key in ("queue", "position")}
        fields["phase"] = int(parts.pop("phase", 0))
        if "pipeline" in parts:
            fields["pipeline"] = [int(entry) for entry in parts.pop("pipeline").split(":")]
        if not parts:
            return fields
    except (KeyError, ValueError):
        pass
    raise InputError(
        f"--state: cannot read {text!r}. Write it like queue=1,position=3, with phase=1 or pipeline=2:0 if needed."
    )
