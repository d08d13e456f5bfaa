"""A suite's results: the folder that holds them, and their summaries.

suite.json           the suite's instances in order, each with the name of its result
results/KEY.json     one record for each instance, written when it finishes
results.csv          one row for each instance
by-factor.csv        the summary in the form of the paper's Tables 4 and 5
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path
from statistics import fmean
from typing import Any

from mdpcheck.assembly.system.loading import toml_value
from mdpcheck.errors import InputError, naming
from mdpcheck.files import PathLike, read_text, write_csv, write_text
from mdpcheck.suite.job import FORMAT_VERSION, Record

OUTCOMES = ("refuted", "invalid", "too-large", "crashed", "pending", "inconclusive", "optimal")
"""Worst first."""


@dataclass(frozen=True)
class FactorRow:
    """The instances in which one factor has one value. Savings are in percent."""

    factor: str
    value: Any
    fixed_cost: float
    state_dependent_cost: float
    mean_saving: float
    max_saving: float
    min_saving: float


def by_factor(points: Iterable[tuple[Mapping[str, Any], float, float]]) -> list[FactorRow]:
    """Summarise (factors, fixed cost, state-dependent cost) by each value of each factor, and then over all."""
    groups: dict[str, dict[Any, list[tuple[float, float, float]]]] = {}
    for factors, fixed, myopic in points:
        for factor, value in (*factors.items(), ("all", "")):
            saving = 100 * (1 - myopic / fixed) if fixed else 0.0
            groups.setdefault(factor, {}).setdefault(value, []).append((fixed, myopic, saving))
    rows = []
    for factor, values in groups.items():
        for value, members in values.items():
            costs, own, savings = zip(*members, strict=True)
            rows.append(FactorRow(factor, value, fmean(costs), fmean(own), fmean(savings), max(savings), min(savings)))
    return rows


@dataclass(frozen=True)
class SuiteResults:
    """Each result has the keys of `Verification.to_dict`, or only the first few if its status is not done."""

    name: str
    source: str
    settings: dict[str, Any]
    package: str
    """The version of mdpcheck that ran it."""
    results: tuple[dict[str, Any], ...]

    @property
    def counts(self) -> dict[str, int]:
        """The instances by outcome, worst first."""
        counts = Counter(result["outcome"] for result in self.results)
        return {outcome: counts[outcome] for outcome in OUTCOMES if counts[outcome]}

    @property
    def outcome(self) -> str:
        """The worst."""
        return next(iter(self.counts))

    def by_factor(self) -> list[FactorRow]:
        """What the myopic table saves on the best fixed level."""
        return by_factor(
            (r["factors"], r["fixed_gain"], r["myopic_gain"]) for r in self.results if r["status"] == "done"
        )

    def to_dict(self) -> dict[str, Any]:
        summary = {"outcome": self.outcome, "counts": self.counts, "by_factor": [asdict(r) for r in self.by_factor()]}
        return vars(self) | summary | {"results": list(self.results)}


def write_json(path: Path, document: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(document, indent=1) + "\n")


def record_path(folder: Path, key: str) -> Path:
    return folder / "results" / f"{key}.json"


def read_record(folder: Path, key: str) -> Record | None:
    """None if it is absent or damaged, so that it gets computed."""
    try:
        record = json.loads(record_path(folder, key).read_bytes())
        whole = record["result"]["outcome"] in OUTCOMES if record["status"] == "done" else record["status"] in OUTCOMES
        return record if whole and record["version"] <= FORMAT_VERSION else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _result(entry: dict[str, Any], record: Record | None) -> dict[str, Any]:
    record = record or {"status": "pending", "message": "It has not been run. Run the suite again to resume."}
    status = record["status"]
    failed = {
        "instance": entry["instance"],
        "verdict": "inconclusive",
        "outcome": status,
        "summary": record.get("message"),
    }
    result = record.get("result", failed)
    if status == "done" and "scope" not in result:  # from before the proof with no bounds, and the choice of MDP
        reach = f"Checked on {result['states']:,} states, with queues up to {result['bounds']['queue']:,}."
        result |= {"mdp": "full", "scope": "bounded", "reach": reach}
    return {"name": str(entry["instance"]["name"]), "status": status, "factors": entry["factors"]} | result


def read_results(folder: PathLike) -> SuiteResults:
    """Open the folder of a suite, finished or not."""
    index = Path(folder) / "suite.json"
    if not index.is_file():
        raise InputError(f"{folder}: there is no suite.json here. Give the folder that mdpcheck suite wrote.")
    with naming(index):
        text = read_text(index)
        try:
            suite = json.loads(text)
            if suite["version"] > FORMAT_VERSION:
                raise InputError(f"has format version {suite['version']}, from a later mdpcheck. Upgrade to read it.")
            keys = [re.findall(r"^[0-9a-f]+\Z", entry["key"])[0] for entry in suite["entries"]]
            results = [
                _result(e, read_record(Path(folder), key)) for e, key in zip(suite["entries"], keys, strict=True)
            ]
            return SuiteResults(
                suite["name"], suite["source"], suite["settings"], suite["package"], (results[0], *results[1:])
            )
        except (json.JSONDecodeError, LookupError, TypeError):
            raise InputError("is damaged. Run the suite again: the finished results will be kept.") from None


def write_summaries(folder: Path, suite: SuiteResults) -> None:
    def cells(result: dict[str, Any]) -> dict[str, Any]:
        row = {key: toml_value(v) if isinstance(v, dict | list) else v for key, v in result["instance"].items()}
        row = {"name": result["name"]} | result["factors"] | row
        row |= {key: result.get(key) for key in ("status", "verdict", "outcome", "scope", "mdp", "states")}
        for side in ("optimal", "candidate"):
            row |= {f"{side}_{end}": result.get(side, {}).get(end) for end in ("gain", "lower", "upper")}
        numbers = ("excess", "differing_states", "tied_states", "myopic_gain", "fixed_level", "fixed_gain", "saving")
        failed = " ".join(claim["id"] for claim in result.get("claims", ()) if claim["status"] == "fails")
        return row | {key: result.get(key) for key in numbers} | {"failed_claims": failed, "summary": result["summary"]}

    rows = [cells(result) for result in suite.results]
    first = dict.fromkeys(key for result in suite.results for key in ("name", *result["factors"], *result["instance"]))
    header = list(first | dict.fromkeys(rows[0]))
    write_csv(folder / "results.csv", header, ([row.get(key) for key in header] for row in rows))
    write_csv(folder / "by-factor.csv", [field.name for field in fields(FactorRow)], map(astuple, suite.by_factor()))
