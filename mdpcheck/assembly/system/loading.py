"""Instances to and from TOML."""

import json
import os
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from mdpcheck.assembly.system.instance import Instance
from mdpcheck.errors import InputError, expect, naming, suggest
from mdpcheck.files import UNREADABLE, PathLike, read_text, write_text

EXAMPLES = Path(__file__).parent / "examples"


def bundled(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def examples() -> list[str]:
    """The names of the bundled instances, which `load` accepts in place of a path."""
    return bundled(EXAMPLES)


def read_toml(source: PathLike, folder: Path) -> dict[str, Any]:
    """A TOML file, or else the bundled one of that name. Decimals stay exact."""
    name = os.fspath(source)
    if not os.path.isfile(name) and name in bundled(folder):
        source = folder / f"{name}.toml"
    elif not os.path.exists(name) and re.fullmatch(r"[\w-]+", name):
        raise InputError(f"there is no such file, nor a bundled one of this kind. {suggest(name, bundled(folder))}")
    text = read_text(source).replace("\xa0", " ")  # text copied from a page has no-break spaces
    try:
        keys = tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(place[1]) - 1].strip()[:80]!r}" if place else ""
        raise InputError(
            f"is not valid TOML: {str(error)[:120]}{line}. Write each line as key = value, "
            "with straight quotes and decimal points."
        ) from None
    if UNREADABLE in str(keys):
        raise InputError("has a value that is not UTF-8 text. Save the file as UTF-8.")
    return keys


def load(source: PathLike) -> Instance:
    """Read an instance from a TOML file, or take a bundled example by its name.

    >>> load("case1").lead_time
    Fraction(2, 1)
    """
    with naming(source):
        keys = read_toml(source, EXAMPLES)
        if keys.keys() & {"grid", "case"}:
            raise InputError("has a [grid] or [[case]], so it is a suite. Run it with mdpcheck suite.")
        return Instance(**({"name": Path(source).stem} | keys))


def toml_value(value: Any) -> str:
    """A value on one line, as it would be typed."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def to_toml(keys: dict[str, Any]) -> str:
    """The text of an instance file with these keys."""

    def lines(section: dict[str, Any]) -> str:
        return "".join(f"{k} = {toml_value(v)}\n" for k, v in section.items() if k not in ("bounds", "phase"))

    bounds = f"\n[bounds]\n{lines(keys['bounds'])}" if "bounds" in keys else ""
    return lines(keys) + bounds + "".join(f"\n[[phase]]\n{lines(phase)}" for phase in keys.get("phase", ()))


def save(instance: Instance, path: PathLike) -> None:
    """Write an instance file that `load` reads back exactly."""
    expect(instance, Instance, "mdpcheck.load")
    write_text(path, to_toml(instance.to_dict()))
