from dataclasses import replace

import pytest

from mdpcheck import Gain, crosscheck, load
from mdpcheck.assembly.system.simulation import simulate
from mdpcheck.assembly.verdicts import crosschecks
from mdpcheck.assembly.verdicts.evidence import gather_evidence

from support import KNOWN

STEPS = 2_000_000


@pytest.mark.parametrize("name", ["case1", "table2", "busy", "seasons", "periodic", "order-cost-continuous"])
def test_the_methods_agree(name):
    found = crosscheck(load(name), steps=STEPS)
    votes = {method.name: method.agrees for method in found.methods}
    inside = KNOWN[name]["verdict"] == "optimal"
    assert votes == {"pymdptoolbox": True, "linear-program": True, "equation-7": inside or None, "simulation": True}
    assert [method.gain for method in found.methods[:2]] == pytest.approx([float(KNOWN[name]["optimal_gain"])] * 2)


def test_every_method_fails_a_wrong_gain(case1):
    found = gather_evidence(case1)
    wrong = replace(found, result=replace(found.result, optimal=Gain(1.4, 1.4, 1.4)))
    checked = crosschecks.run_crosschecks(wrong, steps=STEPS)
    assert checked.outcome == "disagree"
    assert [method.agrees for method in checked.methods] == [False] * 4


def test_a_large_model_runs_on_tighter_bounds_or_is_skipped_and_says_so(monkeypatch, case1):
    monkeypatch.setattr("mdpcheck.verification.crosschecks.MOST_STATES", 300)
    toolbox = crosscheck(case1, steps=STEPS).methods[0]
    assert "tighter bounds (queue up to 4)" in toolbox.detail
    assert toolbox.agrees
    assert abs(toolbox.reference - 1.38622183) > 1e-5

    monkeypatch.setattr("mdpcheck.verification.crosschecks.MOST_STATES", 10)
    found = crosscheck(case1, steps=STEPS)
    assert [(method.gain, method.agrees) for method in found.methods[:2]] == [(None, None)] * 2
    assert replace(found, methods=found.methods[:2]).outcome == "inconclusive"


def test_the_users_bounds_do_not_make_the_real_system_disagree(case1):
    found = crosscheck(case1.replace(bounds={"position": [0, 4]}), steps=STEPS)
    assert found.outcome == "agree"
    assert "wider bounds" in found.methods[-1].detail


def test_the_simulation_is_seeded_and_tells_policies_apart(table2):
    wide_solution = gather_evidence(table2).exact_in_time.wide_solution
    fixed = (6 - wide_solution.grid.positions).clip(0)[None, :]
    first, again, other = (simulate(table2, fixed, wide_solution.grid.positions[0], seed, STEPS) for seed in (1, 1, 2))
    assert first == again != other
    assert 2.95 < first.lower < 3.49591332 < first.upper
