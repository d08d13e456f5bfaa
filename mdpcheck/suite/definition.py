"""A suite file: an instance file whose [grid] and [[case]] sections make it many."""

import itertools
import math
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from mdpcheck.assembly.system.instance import Bounds, Instance
from mdpcheck.assembly.system.loading import read_toml, toml_value
from mdpcheck.errors import InputError, TooLargeError, naming
from mdpcheck.files import PathLike
from mdpcheck.machine import rough

BUNDLED = Path(__file__).parent / "bundled"
MAX_INSTANCES = 100_000


@dataclass(frozen=True)
class Entry:
    """One instance of a suite, not yet checked: a bad one must not stop the others."""

    keys: dict[str, Any]
    factors: dict[str, Any]
    """The values that set it apart from the rest, each a number or a text."""


def _plain(value: Any) -> Any:
    """The JSON value that means what was typed."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, Decimal) and value.is_finite() and Decimal(repr(float(value))) == value:
        return float(value)
    return value if isinstance(value, int | str) else str(value)


def _axes(grid: Any) -> dict[str, list[Any]]:
    if not isinstance(grid, dict):
        raise InputError("grid must be a section. Write [grid], and under it lines like lead_time = [2, 3].")
    axes = dict(grid)
    if isinstance(axes.get("bounds"), dict):
        Bounds._require_known(axes["bounds"])
        axes |= {f"bounds.{key}": values for key, values in axes.pop("bounds").items()}
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"[grid] {key} must list at least one value. Write it like {key} = [1, 2].")
    return axes


def _merged(keys: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Bounds are merged one by one; anything else is replaced."""
    merged = dict(keys)
    for key, value in changes.items():
        if key.startswith("bounds."):
            key, value = "bounds", {key.removeprefix("bounds."): value}
        both = key == "bounds" and isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if both else value
    return merged


def expand(source: PathLike, max_instances: int = MAX_INSTANCES) -> tuple[str, list[Entry]]:
    """The suite's name and its instances: every case, crossed with the product of the grid."""
    with naming(source):
        base = _plain(read_toml(source, BUNDLED))
        name = str(base.pop("name", Path(source).stem))
        grid, cases = base.pop("grid", {}), base.pop("case", [{}])
        axes = _axes(grid)
        if not isinstance(cases, list) or not cases or not all(isinstance(case, dict) for case in cases):
            raise InputError("case must be a list of sections. Write [[case]], with double brackets, above each.")
        for section in (base, grid, *cases):
            Instance._require_known(section)
        for key in (key for case in cases for key in case if key in axes):
            raise InputError(f"{key} is both in [grid] and in a [[case]]. Keep it in one of them.")
        if (count := len(cases) * math.prod(map(len, axes.values()))) > max_instances:
            raise TooLargeError(
                f"the suite has {rough(count)} instances, and the limit is {max_instances:,}. "
                "Shrink [grid], or raise --max-instances."
            )

    entries = []
    for number, case in enumerate(cases, 1):
        for values in itertools.product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            factors = ({"case": case.get("name", number)} if case else {}) | point
            factors = {k: toml_value(v) if isinstance(v, dict | list) else v for k, v in factors.items()}
            title = point.get("name") or ", ".join([name, *(f"{key} {value}" for key, value in factors.items())])
            entries.append(Entry(_merged(_merged(base, case), point) | {"name": title}, factors))
    return name, entries
