"""Running a suite, and resuming one."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mdpcheck.errors import InputError
from mdpcheck.files import PathLike
from mdpcheck.progress import Countdown, Progress
from mdpcheck.suite import results, workers
from mdpcheck.suite.definition import Entry
from mdpcheck.suite.job import Job, Question, perform
from mdpcheck.version import __version__


def run_entries(
    entries: Sequence[Entry],
    question: Question,
    about: Mapping[str, Any],
    out: PathLike,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
) -> None:
    """Store a result for each entry that has none yet in the folder `out`. `about` goes into its index."""
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError("jobs counts local workers. Give 1 or more, and leave it out with a scheduler.")
    folder, everything = Path(out), [Job(entry.keys, question) for entry in entries]
    listed = [
        {"key": job.key, "factors": e.factors, "instance": e.keys} for job, e in zip(everything, entries, strict=True)
    ]
    head = {"format": "mdpcheck-suite", "version": question.format_version, "package": __version__}
    results.write_json(folder / "suite.json", {**head, **about, "settings": question.settings, "entries": listed})

    def finished(job: Job) -> bool:
        record = results.read_record(folder, job.key) or {}
        return record.get("status") == "done" and all(record.get(name) == fact for name, fact in job.identity.items())

    distinct = {job.key: job for job in everything}
    waiting = [job for job in distinct.values() if not finished(job)]
    if not waiting:
        return
    countdown = Countdown(progress, f"running {len(waiting):,} of {len(distinct):,} instances", len(waiting))
    finishing = (
        workers.on_cluster(perform, waiting, scheduler) if scheduler else workers.locally(perform, waiting, jobs)
    )
    for count, (job, record) in enumerate(finishing, 1):
        results.write_json(results.record_path(folder, job.key), record)
        countdown.reached(count)
