"""The manual's examples run, and give what it says they give."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import mdpcheck
from mdpcheck.suite.definition import expand

from support import ROOT

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "python")), {}, page, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted > failed == 0


@pytest.mark.parametrize("page", [page for page in PAGES if any(b.startswith("mdpcheck") for b in blocks(page, "sh"))])
def test_commands(page, run):
    for line in re.findall(r"(?m)^mdpcheck (.*)", "".join(blocks(page, "sh"))):
        command, _, comment = line.partition("#")
        command, _, target = command.partition(">")
        ran = run(*shlex.split(command))
        assert ran.code == (1 if "exit 1" in comment else 0), line
        if target:
            Path(target.strip()).write_text(ran.out, "utf-8")


def test_the_sample_files_can_be_read(tmp_path):
    def saved(text, suffix):
        (tmp_path / f"sample{suffix}").write_text(text, "utf-8")
        return tmp_path / f"sample{suffix}"

    *instances, suite = blocks("formats.md", "toml")
    assert [mdpcheck.load(saved(text, ".toml")).phases for text in instances] == [1, 1, 2]
    assert len([mdpcheck.Instance(**entry.keys) for entry in expand(saved(suite, ".toml"))[1]]) == 12
    assert mdpcheck.read_table(saved(*blocks("formats.md", "csv"), ".csv")).to_list() == [4, 4, 5]
    assert mdpcheck.read_mdp(saved(*blocks("formats.md", "drn"), ".drn")).actions(1) == ["repair"]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", PAGES[page].read_text("utf-8")):
        target = PAGES[page].parent / (file or page)
        assert target.is_file(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor


def test_ci_runs_the_readmes_test_command():
    assert blocks("README.md", "sh")[1].strip() in (ROOT / ".ci" / "run").read_text()
