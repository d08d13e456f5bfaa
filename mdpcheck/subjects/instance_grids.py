"""The suites of the assembly system."""

from collections.abc import Mapping
from typing import Any

from mdpcheck import assembly, subjects
from mdpcheck.assembly.reports import documents, summaries
from mdpcheck.assembly.suites.grids import InstanceQuestion, InstanceResults, entries_of
from mdpcheck.errors import InputError
from mdpcheck.report import suites
from mdpcheck.report.evidence import Document
from mdpcheck.subjects.base import Grids, SuiteSummary
from mdpcheck.suite.definition import Entry
from mdpcheck.suite.job import Question
from mdpcheck.suite.results import SuiteResults
from mdpcheck.verification.settings import Settings


def _as_a_model(keys: dict[str, Any], policy: Any, settings: Settings) -> tuple[Question, dict[str, Any]]:
    """Under a discount or a horizon, instances are solved as a model is, and their results are a model's."""
    models = assembly.system.models
    is_continuous = str(keys.get("time")).strip().lower() == "continuous"
    settings.criterion.require_defined(is_continuous, "the suite")
    if "bounds" in keys:
        raise InputError("under a discount or a horizon, a suite chooses its own bounds. Remove [bounds].")
    chosen = policy.replace("fixed:", "fixed:level=") if isinstance(policy, str) else policy
    kind = models.ContinuousAssembly if is_continuous else models.DiscreteAssembly
    return subjects.ModelGrids(kind).question(keys, chosen, settings)


class InstanceGrids(Grids):
    def question(self, keys: dict[str, Any], policy: Any, settings: Settings) -> tuple[Question, dict[str, Any]]:
        if not settings.criterion.is_average:
            return _as_a_model(keys, policy, settings)
        if settings.properties:
            raise InputError("only a suite of a model takes properties. Leave them out.")
        return InstanceQuestion.about("myopic" if policy is None else policy, settings.max_sweeps, settings.mdp), {}

    def entries(self, keys: Mapping[str, Any], name: str, most: int | None) -> tuple[str, list[Entry]]:
        return entries_of(keys, name, most)

    @staticmethod
    def results(stored: SuiteResults) -> SuiteResults:
        return InstanceResults.of(stored)

    @staticmethod
    def summary(results: SuiteResults) -> SuiteSummary:
        opening = summaries.suite_finding(results)
        return SuiteSummary(
            opening, summaries.factor_rows(results), summaries.suite_notes(results), suites.failures(results)
        )

    @staticmethod
    def document(results: SuiteResults) -> Document:
        return documents.of_suite(results)
