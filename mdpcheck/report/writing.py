"""Writing a report as HTML, Markdown or LaTeX."""

import base64
import os
import re
from pathlib import Path

from mdpcheck.assembly.audit.auditing import Audit
from mdpcheck.assembly.reports import documents
from mdpcheck.assembly.reports.gathering import gather
from mdpcheck.assembly.system.candidates import Policy
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.loading import load
from mdpcheck.assembly.verdicts.preparation import Choice
from mdpcheck.errors import InputError
from mdpcheck.files import PathLike, atomic, suffix_of, write_text
from mdpcheck.progress import Progress, silent
from mdpcheck.report import escaping
from mdpcheck.report.blocks import Block, Finding, Picture, printable, tone_of
from mdpcheck.report.canvas import render
from mdpcheck.suite.results import SuiteResults, read_results

PICTURE_FORMATS = {".html": ".svg", ".md": ".png", ".tex": ".pdf"}


def write_document(title: str, blocks: list[Block], path: PathLike, fragment: bool = False) -> None:
    """HTML holds its pictures. The other two get a folder of them beside the file, under a name safe for LaTeX."""
    import jinja2

    suffix = suffix_of(path, PICTURE_FORMATS)
    folder = (
        re.sub(r"[^A-Za-z0-9-]", lambda odd: f"{ord(odd[0]):x}", re.sub(r"[ _.]", "-", Path(path).stem)) + "-figures"
    )
    sources = {}
    for block in blocks:
        if isinstance(block, Picture):
            picture = render(block.draw, PICTURE_FORMATS[suffix])
            if suffix == ".html":
                sources[block.name] = f"data:image/svg+xml;base64,{base64.b64encode(picture).decode()}"
            else:
                sources[block.name] = f"{folder}/{block.name}{PICTURE_FORMATS[suffix]}"
                with atomic(Path(path).parent / sources[block.name]) as stream:
                    stream.write(picture)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("mdpcheck.report"),
        autoescape=suffix == ".html",
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    text = {".html": printable, ".md": escaping.markdown, ".tex": escaping.latex}[suffix]
    templates.filters.update(text=text, tone=tone_of, kind=lambda block: type(block).__name__)
    templates.filters.update(fence=escaping.fence, widths=escaping.latex_columns)
    template = templates.get_template(f"report{suffix}.jinja")
    write_text(path, template.render(title=title, blocks=blocks, sources=sources, fragment=fragment))


def write_report(
    subject: Instance | SuiteResults | Audit | PathLike,
    path: PathLike,
    policy: Policy = "myopic",
    *,
    mdp: Choice = "auto",
    quick: bool = False,
    fragment: bool = False,
    progress: Progress | None = None,
) -> dict[str, str]:
    """Write a proof-support report as .html, .md or .tex. Return its outcome and its opening sentence.

    `subject` is an instance or its file, a suite's results or their folder, or an audit. `quick` leaves out the
    certificate and the cross-checks. `fragment` writes LaTeX with no preamble, to be input into a paper.
    """
    if suffix_of(path, PICTURE_FORMATS) != ".tex" and fragment:
        raise InputError("only LaTeX can be a fragment. Give the report the ending .tex.")
    source = None
    if isinstance(subject, str | os.PathLike):
        source = os.fspath(subject)
        subject = read_results(source) if os.path.isdir(source) else load(source)
    if not isinstance(subject, Instance | SuiteResults | Audit):
        raise InputError(f"a report is about an instance, a suite or an audit, not a {type(subject).__name__}.")
    if isinstance(subject, Instance):
        findings = gather(subject, policy, quick, progress or silent, mdp)
        (title, blocks), outcome = documents.of_instance(findings, source), findings.outcome
    elif policy != "myopic":
        raise InputError("stored results already have their policy. Leave the policy out, or run the suite again.")
    elif isinstance(subject, SuiteResults):
        (title, blocks), outcome = documents.of_suite(subject), subject.outcome
    else:
        (title, blocks), outcome = documents.of_audit(subject), "done"
    write_document(title, blocks, path, fragment)
    opening = [block for block in blocks[:2] if isinstance(block, Finding)]
    told = {"outcome": outcome, "verdict": opening[-1].word, "summary": " ".join(block.text for block in opening)}
    if isinstance(subject, Instance):
        result = findings.diff.verification
        told |= {"mdp": result.mdp, "scope": result.scope, "reach": result.reach}
    return told
