import ast
import subprocess
import sys

import pytest

import mdpcheck

from support import CASE1, ROOT

LAYERS = ["cli", "assembly", "report", "suite", "certificate", "proof", "model", "formats", "mdp"]
LAYERS += ["numbers", "progress", "files", "machine", "errors", "version"]
NOT_YET_GENERAL = ["report", "suite"]
PACKAGE = ROOT / "mdpcheck"


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{name.name}" for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name for name in node.names)


def upward(layer, source):
    """Only the command may go through the top of the package, which stands above the rest."""
    allowed = LAYERS[LAYERS.index(layer) :] + [""] * (layer == "cli") + ["assembly"] * (layer in NOT_YET_GENERAL)
    ours = [name for name in imports(source) if name.split(".")[0] in ("mdpcheck", "")]
    return [name for name in ours if name[0] == "." or [*name.split("."), ""][1] not in allowed]


def test_imports_run_one_way():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if not layer.startswith("__"):
            assert upward(layer, path.read_text("utf-8")) == [], path


@pytest.mark.parametrize("line", ["from mdpcheck.proof import claims", "import mdpcheck", "from ..cli import app"])
def test_an_upward_import_would_be_seen(line):
    assert upward("model", line)


@pytest.mark.parametrize("checker", sorted(PACKAGE.rglob("*checker.py")), ids=lambda path: path.name)
def test_a_checker_imports_only_the_standard_library(checker):
    assert {name.split(".")[0] for name in imports(checker.read_text("utf-8"))} <= sys.stdlib_module_names


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in mdpcheck.__all__:
        assert getattr(mdpcheck, name)
        assert f"`{name}" in manual, name


@pytest.mark.parametrize(
    ("arguments", "text", "code"),
    [
        (["--help"], "", 0),
        (["verify", "x.toml"], CASE1.replace("h2 = 1", "h2 = 0"), 2),
        (["verify", "x.toml", "--mdp", "full"], CASE1.replace("lead_time = 2", "lead_time = 30"), 2),
        (["diff", "x.toml", "--policy", "absent.csv", "--plot", "a.png"], CASE1, 2),
        (["report", "x.toml", "-o", "a.docx"], CASE1, 2),
        (["solve", "absent.drn", "--minimize"], "", 2),
        (["table", "x.toml"], CASE1, 0),
    ],
)
def test_help_and_refusals_load_nothing_heavy(tmp_path, arguments, text, code):
    (tmp_path / "x.toml").write_text(text)
    command = [sys.executable, "-X", "importtime", "-m", "mdpcheck", *arguments]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in ran.stderr.splitlines()}
    assert ran.returncode == code
    assert "typer" in loaded
    assert not loaded & {"numba", "matplotlib", "networkx"}
