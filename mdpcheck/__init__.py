"""Check whether a policy is average-cost optimal, on a two-supplier assembly system or on any finite MDP.

The names in __all__ are the public interface; the subpackages are not. Each is imported when first used.

>>> import mdpcheck
>>> mdpcheck.verify(mdpcheck.load("case1")).verdict
'optimal'
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mdpcheck.errors import InputError, TooLargeError
from mdpcheck.version import __version__

if TYPE_CHECKING:
    from mdpcheck.assembly.candidates import State
    from mdpcheck.assembly.costing import TableCosts, table
    from mdpcheck.assembly.exporting import export, to_mdp
    from mdpcheck.assembly.instance import Bounds, Instance, Phase
    from mdpcheck.assembly.loading import examples, load, save
    from mdpcheck.assembly.tables import Table, read_table
    from mdpcheck.mdp.model import MDP, explore, from_arrays
    from mdpcheck.mdp.solving import Optimum, PolicyComparison, compare, solve
    from mdpcheck.mdp.storage import read_mdp, read_policy, write_mdp
    from mdpcheck.mdp.types import Gain
    from mdpcheck.proof.certificates import Proof, certify, check
    from mdpcheck.proof.crosschecks import Crosscheck, crosscheck
    from mdpcheck.proof.differences import Diff, Difference, diff
    from mdpcheck.proof.results import Claim, Verification
    from mdpcheck.proof.verification import verify
    from mdpcheck.report.policy_plots import plot_graph, plot_regret
    from mdpcheck.report.writing import write_report
    from mdpcheck.suite.auditing import Audit, audit
    from mdpcheck.suite.counterexamples import Search, search
    from mdpcheck.suite.results import SuiteResults, read_results
    from mdpcheck.suite.running import run_suite

_HOMES = {
    "assembly.candidates": ("State",),
    "assembly.costing": ("TableCosts", "table"),
    "assembly.exporting": ("export", "to_mdp"),
    "assembly.instance": ("Bounds", "Instance", "Phase"),
    "assembly.loading": ("examples", "load", "save"),
    "assembly.tables": ("Table", "read_table"),
    "mdp.model": ("MDP", "explore", "from_arrays"),
    "mdp.solving": ("Optimum", "PolicyComparison", "compare", "solve"),
    "mdp.storage": ("read_mdp", "read_policy", "write_mdp"),
    "mdp.types": ("Gain",),
    "proof.certificates": ("Proof", "certify", "check"),
    "proof.crosschecks": ("Crosscheck", "crosscheck"),
    "proof.differences": ("Diff", "Difference", "diff"),
    "proof.results": ("Claim", "Verification"),
    "proof.verification": ("verify",),
    "report.policy_plots": ("plot_graph", "plot_regret"),
    "report.writing": ("write_report",),
    "suite.auditing": ("Audit", "audit"),
    "suite.counterexamples": ("Search", "search"),
    "suite.results": ("SuiteResults", "read_results"),
    "suite.running": ("run_suite",),
}

__all__ = [
    "MDP",
    "Audit",
    "Bounds",
    "Claim",
    "Crosscheck",
    "Diff",
    "Difference",
    "Gain",
    "InputError",
    "Instance",
    "Optimum",
    "Phase",
    "PolicyComparison",
    "Proof",
    "Search",
    "State",
    "SuiteResults",
    "Table",
    "TableCosts",
    "TooLargeError",
    "Verification",
    "__version__",
    "audit",
    "certify",
    "check",
    "compare",
    "crosscheck",
    "diff",
    "examples",
    "explore",
    "export",
    "from_arrays",
    "load",
    "plot_graph",
    "plot_regret",
    "read_mdp",
    "read_policy",
    "read_results",
    "read_table",
    "run_suite",
    "save",
    "search",
    "solve",
    "table",
    "to_mdp",
    "verify",
    "write_mdp",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"mdpcheck.{module}"), name)
    raise AttributeError(f"module 'mdpcheck' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
