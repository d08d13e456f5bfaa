"""Each check is made to fail, by breaking the thing that it guards."""

import numpy as np
import pytest

from mdpcheck import load, verify
from mdpcheck.assembly.system import myopic as myopic_module
from mdpcheck.assembly.system.myopic import Myopic
from mdpcheck.assembly.system.production import Periods, Slots
from mdpcheck.assembly.verdicts.claims import table_claims


def failing(claims):
    assert all(claim.margin < 0 for claim in claims if claim.status == "fails")
    return {claim.id for claim in claims if claim.status == "fails"}


def test_a_lead_time_off_by_one_is_caught(monkeypatch, case1):
    monkeypatch.setattr(Periods, "lead_law", lambda self, kernel: kernel.production(self.steps + 1))
    result = verify(case1)
    assert result.verdict != "optimal"
    assert result.outcome == "refuted"
    assert {"equation-4", "equation-7"} <= failing(result.claims)


def test_a_pipeline_one_slot_short_is_caught(monkeypatch, table2):
    build = Slots.__init__

    def short(self, instance):
        build(self, instance)
        self.steps -= 1

    monkeypatch.setattr(Slots, "__init__", short)
    result = verify(table2)
    assert result.verdict == "inconclusive"
    assert "on the slotted full MDP another action is better" in result.summary


@pytest.mark.parametrize(("name", "theorem"), [("case2", "theorem-6"), ("table2", "theorem-3")])
def test_h1_left_out_of_the_fractile_is_caught(monkeypatch, name, theorem):
    fractile = myopic_module.fractile
    monkeypatch.setattr(myopic_module, "fractile", lambda instance, law: fractile(instance.replace(h1=0), law))
    result = verify(load(name))
    assert result.verdict == "suboptimal"
    assert failing(result.claims) == {theorem, "equation-7"}


@pytest.mark.parametrize(
    ("name", "change", "expected"),
    [
        ("table2", -2, {"theorem-1", "theorem-2", "no-negative-order"}),
        ("case1", 1, {"theorem-4"}),
        ("case1", 3, {"theorem-4", "theorem-5", "no-negative-order"}),
    ],
)
def test_a_table_with_a_bad_step_fails_its_theorems(name, change, expected):
    myopic = Myopic(load(name))
    myopic.targets[3] += change
    assert failing(table_claims(myopic)) == expected


def test_laws_out_of_order_fail_the_orderings(case1):
    myopic = Myopic(case1)
    myopic.law[0] = myopic.law[-1]
    assert failing(table_claims(myopic)) == {"ordering-lower"}
    myopic = Myopic(case1)
    myopic.law[0] = np.roll(myopic.law[0], -1)
    assert failing(table_claims(myopic)) == {"ordering-upper"}


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("seasons", "queue 0, phase 0 (target 7) to queue 0, phase 1 (target 1) with 1 finished needs an order of -5"),
        ("order-cap", "needs an order of 4, and order_cap is 3"),
        ("order-cost", "pays order_cost"),
        ("servers", "still goes through"),
    ],
)
def test_outside_the_assumptions_the_broken_step_is_named(name, step):
    result = verify(load(name))
    assert result.claims[-1].status == "not-applicable"
    assert step in result.notes[0]
