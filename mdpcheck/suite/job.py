"""One instance of a suite, from its keys to the record that is stored. This is what a worker runs."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from mdpcheck.assembly.mdps.costing import costs_of
from mdpcheck.assembly.system.candidates import Candidate
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.tables import ReorderTable, Table
from mdpcheck.assembly.verdicts.preparation import Choice
from mdpcheck.assembly.verdicts.verification import gather_evidence
from mdpcheck.errors import InputError, TooLargeError
from mdpcheck.machine import limited
from mdpcheck.version import __version__

FORMAT_VERSION = 1
Record = dict[str, Any]


@dataclass(frozen=True)
class Job:
    keys: dict[str, Any]
    candidate: Candidate
    max_sweeps: int
    package: str = __version__
    mdp: Choice = "auto"

    @property
    def settings(self) -> dict[str, Any]:
        rule = self.candidate.rule
        table: Any = rule.to_list() if isinstance(rule, Table) else None
        if isinstance(rule, ReorderTable):
            table = rule.to_dict()
        return {"policy": self.candidate.name, "table": table, "max_sweeps": self.max_sweeps, "mdp": self.mdp}

    @property
    def identity(self) -> dict[str, Any]:
        """Everything that the result depends on."""
        return {
            "format": "mdpcheck-result",
            "version": FORMAT_VERSION,
            "package": self.package,
            "instance": self.keys,
            "settings": self.settings,
        }

    @property
    def key(self) -> str:
        """The name of its file. Being a hash, it changes with the question and holds none of the user's text."""
        return hashlib.sha256(json.dumps(self.identity, sort_keys=True).encode()).hexdigest()[:32]

    def failed(self, status: str, message: str) -> Record:
        return self.identity | {"status": status, "message": message}


def perform(job: Job, threads: int, memory: float | None) -> Record:
    """Verify one instance. Whatever goes wrong becomes a record too."""
    if job.package != __version__:
        return job.failed("crashed", f"The worker has mdpcheck {__version__}, not {job.package}. Install the same.")
    try:
        with limited(threads=threads, memory=memory):
            found = gather_evidence(Instance(**job.keys), job.candidate, job.max_sweeps, mdp=job.mdp)
            costs = costs_of(found.myopic)
    except (TooLargeError, MemoryError) as error:
        return job.failed("too-large", str(error) or "It ran out of memory.")
    except InputError as error:
        return job.failed("invalid", str(error))
    except Exception as error:
        return job.failed("crashed", f"{type(error).__name__}: {error}")
    baseline = {"myopic_gain": costs.gain, "fixed_level": costs.fixed_level, "fixed_gain": costs.fixed_gain}
    result = found.result.to_dict() | baseline | {"saving": costs.saving}
    return job.identity | {"status": "done", "result": result}
