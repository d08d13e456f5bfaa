"""Running a suite, and resuming one."""

import os
from pathlib import Path

from mdpcheck.assembly.system.candidates import as_candidate
from mdpcheck.assembly.system.tables import AnyTable, Table
from mdpcheck.assembly.verdicts.preparation import Choice, require_choice
from mdpcheck.errors import InputError
from mdpcheck.files import PathLike
from mdpcheck.mdp.types import MAX_SWEEPS
from mdpcheck.progress import Progress, silent
from mdpcheck.suite import results, workers
from mdpcheck.suite.definition import MAX_INSTANCES, expand
from mdpcheck.suite.job import FORMAT_VERSION, Job, perform
from mdpcheck.version import __version__


def run_suite(
    suite: PathLike,
    out: PathLike,
    policy: PathLike | Table = "myopic",
    *,
    mdp: Choice = "auto",
    jobs: int | None = None,
    scheduler: str | None = None,
    max_sweeps: int | None = None,
    max_instances: int | None = None,
    progress: Progress | None = None,
) -> results.SuiteResults:
    """Verify every instance of a suite file or a bundled suite, and store the results in the folder `out`.

    An instance that is already there, with the same keys, settings and package version, is not run again.
    One that failed is. `jobs` is the number of local workers; `scheduler` is the address of a Dask cluster.
    """
    folder, progress, candidate = Path(out), progress or silent, as_candidate(policy)
    require_choice(mdp)
    if not isinstance(candidate.rule, AnyTable | None):
        raise InputError("a suite cannot tell when a function has changed, so it takes only tables. Give a Table.")
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError("jobs counts local workers. Give 1 or more, and leave it out with a scheduler.")
    name, entries = expand(suite, max_instances or MAX_INSTANCES)
    everything = [Job(entry.keys, candidate, max_sweeps or MAX_SWEEPS, mdp=mdp) for entry in entries]
    keys = [job.key for job in everything]
    index = {
        "format": "mdpcheck-suite",
        "version": FORMAT_VERSION,
        "package": __version__,
        "name": name,
        "source": os.fspath(suite),
        "settings": everything[0].settings,
        "entries": [
            {"key": key, "factors": e.factors, "instance": e.keys} for key, e in zip(keys, entries, strict=True)
        ],
    }
    results.write_json(folder / "suite.json", index)

    def finished(key: str, job: Job) -> bool:
        record = results.read_record(folder, key) or {}
        return record.get("status") == "done" and all(record.get(name) == fact for name, fact in job.identity.items())

    distinct = dict(zip(keys, everything, strict=True))
    waiting = [job for key, job in distinct.items() if not finished(key, job)]
    done = len(distinct) - len(waiting)
    progress(f"{done:,} of {len(distinct):,} instances done")
    if waiting:
        finishing = (
            workers.on_cluster(perform, waiting, scheduler) if scheduler else workers.locally(perform, waiting, jobs)
        )
        for count, (job, record) in enumerate(finishing, done + 1):
            results.write_json(results.record_path(folder, job.key), record)
            progress(f"{count:,} of {len(distinct):,} instances done")
    found = results.read_results(folder)
    results.write_summaries(folder, found)
    return found
