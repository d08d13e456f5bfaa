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
    from mdpcheck.assembly.audit.auditing import Audit, audit
    from mdpcheck.assembly.mdps.costing import TableCosts, table
    from mdpcheck.assembly.mdps.exporting import export, to_mdp
    from mdpcheck.assembly.proofs.certificates import certify
    from mdpcheck.assembly.proofs.checking import check
    from mdpcheck.assembly.proofs.unbounded import UnboundedProof, prove
    from mdpcheck.assembly.reports.policy_plots import plot_graph, plot_regret
    from mdpcheck.assembly.system.candidates import State
    from mdpcheck.assembly.system.instance import Bounds, Instance, Phase
    from mdpcheck.assembly.system.loading import examples, load, save
    from mdpcheck.assembly.system.table_files import read_table
    from mdpcheck.assembly.system.tables import Table
    from mdpcheck.assembly.verdicts.crosschecks import Crosscheck, crosscheck
    from mdpcheck.assembly.verdicts.differences import Diff, Difference, diff
    from mdpcheck.assembly.verdicts.results import Claim, Verification
    from mdpcheck.assembly.verdicts.verification import verify
    from mdpcheck.certificate.result import Proof
    from mdpcheck.formats.arrays import from_arrays
    from mdpcheck.formats.storage import read_mdp, read_policy, write_mdp
    from mdpcheck.mdp.matrix import MDP
    from mdpcheck.mdp.types import Gain
    from mdpcheck.model.exploring import explore
    from mdpcheck.proof.matrices import Optimum, PolicyComparison, compare, solve
    from mdpcheck.report.writing import write_report
    from mdpcheck.suite.counterexamples import Search, search
    from mdpcheck.suite.results import SuiteResults, read_results
    from mdpcheck.suite.running import run_suite

_HOMES = {
    "assembly.system.candidates": ("State",),
    "assembly.mdps.costing": ("TableCosts", "table"),
    "assembly.mdps.exporting": ("export", "to_mdp"),
    "assembly.system.instance": ("Bounds", "Instance", "Phase"),
    "assembly.system.loading": ("examples", "load", "save"),
    "assembly.system.tables": ("Table",),
    "assembly.system.table_files": ("read_table",),
    "mdp.matrix": ("MDP",),
    "model.exploring": ("explore",),
    "formats.arrays": ("from_arrays",),
    "proof.matrices": ("Optimum", "PolicyComparison", "compare", "solve"),
    "formats.storage": ("read_mdp", "read_policy", "write_mdp"),
    "mdp.types": ("Gain",),
    "assembly.proofs.certificates": ("certify",),
    "assembly.proofs.checking": ("check",),
    "assembly.proofs.unbounded": ("UnboundedProof", "prove"),
    "certificate.result": ("Proof",),
    "assembly.verdicts.crosschecks": ("Crosscheck", "crosscheck"),
    "assembly.verdicts.differences": ("Diff", "Difference", "diff"),
    "assembly.verdicts.results": ("Claim", "Verification"),
    "assembly.verdicts.verification": ("verify",),
    "assembly.reports.policy_plots": ("plot_graph", "plot_regret"),
    "report.writing": ("write_report",),
    "assembly.audit.auditing": ("Audit", "audit"),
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
    "UnboundedProof",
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
    "prove",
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
