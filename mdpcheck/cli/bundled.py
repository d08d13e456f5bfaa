"""The commands about what comes with the package: examples and new."""

import ast
import os
from typing import Annotated

from typer import Argument, Option

from mdpcheck import api
from mdpcheck.cli import options
from mdpcheck.cli.output import Result
from mdpcheck.errors import InputError, suggest
from mdpcheck.files import suffix_of, write_text
from mdpcheck.report.blocks import Block, Code, Columns, Text
from mdpcheck.shell import quoted


def _first_line(text: str) -> str:
    """Of a TOML file's opening comment, or of a model's docstring."""
    if text.startswith("#"):
        return text.splitlines()[0][2:]
    classes = (node for node in reversed(ast.parse(text).body) if isinstance(node, ast.ClassDef))
    return (ast.get_docstring(next(classes)) or "").splitlines()[0]


def examples(
    name: Annotated[str | None, Argument(help="Print this one's file, to start your own from.")] = None,
    verbose: options.Verbose = False,
) -> Result:
    """List the bundled models, instances and suites, or print one."""
    kinds = {
        "model": api.subject.bundled_models(),
        "instance": api.subject.bundled_instances(),
        "suite": api.subject.bundled_suites(),
    }
    files = {key: path.read_text("utf-8") for paths in kinds.values() for key, path in paths.items()}
    if name is None:
        described = kinds if verbose else ["model"]
        rows = [[key, kind, _first_line(files[key])] for kind in described for key in kinds[kind]]
        content: list[Block] = [Columns("llp", ["Name", "Kind", ""], rows)]
        if not verbose:
            content.append(Text(f"Instances of the assembly system: {', '.join(kinds['instance'])}."))
            content.append(Text(f"Suites: {', '.join(kinds['suite'])}. To describe them all, add --verbose."))
        content.append(Text("Try: mdpcheck verify NAME. To start from a model: mdpcheck new FILE.py --from NAME"))
    elif name in files:
        content = [Code(files[name].rstrip())]
        files = {name: files[name]}
    else:
        raise InputError(f"nothing bundled is named {name}. {suggest(name, files)}")
    return Result("done", lambda: files, lambda: content)


def new(
    file: Annotated[str, Argument(metavar="FILE.py", help="The file to write. It must not exist yet.")],
    template: Annotated[str, Option("--from", metavar="NAME", help="A model from mdpcheck examples.")] = "slow-server",
) -> Result:
    """Write a copy of a bundled model to start from."""
    suffix_of(file, [".py"])
    models = api.subject.bundled_models()
    name = template.replace("_", "-")
    if name not in models:
        raise InputError(f"no bundled model is named {template}. {suggest(template, models)}")
    if os.path.lexists(file):
        raise InputError(f"{file}: is already there, and is left as it is. Choose another name.")
    write_text(file, models[name].read_text("utf-8"))
    text = f"Wrote {file}, a copy of {name}. Edit it, and then run: mdpcheck verify {quoted(file)}"
    return Result("done", lambda: {"file": file, "from": name}, lambda: [Text(text)])
