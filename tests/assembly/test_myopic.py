import numpy as np
import pytest
from scipy import linalg, stats

from mdpcheck import TooLargeError, load, table, verify
from mdpcheck.assembly.system.myopic import Myopic
from mdpcheck.assembly.system.production import Events, Slots

from support import KNOWN


def test_the_worked_example_of_section_3_2_1(table2):
    arrive, finish = 0.8 / 1.8, 1 / 1.8
    law = Events(table2).kernel(2).production(2)[0]
    assert law == pytest.approx([finish**2 + arrive * finish + arrive**2, arrive * finish, 0])


def test_table_2(table2):
    costs = table(table2)
    assert costs.table.to_list() == [4, 4, 5, 6, 6, 6, 7]
    assert costs.fixed_level == 6


@pytest.mark.parametrize("name", ["table2", "servers"])
def test_the_stationary_output_is_poisson_as_eq_9_has_it(name):
    myopic = Myopic(instance := load(name))
    mean = float(instance.arrival_rate * instance.lead_time)
    assert (myopic.weights @ myopic.law)[:20] == pytest.approx(stats.poisson(mean).pmf(range(20)), abs=1e-13)


def test_a_slot_moves_the_queue_as_the_matrix_exponential_does(table2):
    generator = np.diag([0.8] * 12, 1) + np.diag([1.0] * 12, -1)
    generator -= np.diag(generator.sum(axis=1))
    assert Slots(table2).kernel(12).chain.matrix.toarray() == pytest.approx(linalg.expm(2 * generator), abs=1e-9)


@pytest.mark.parametrize("name", KNOWN)
def test_tables_and_costs_match_the_reference(name):
    costs, known = table(load(name)), KNOWN[name]
    rows = ["/".join(map(str, np.ravel(row))) for row in costs.table.to_list(9)]
    assert " ".join(rows) == known["table_from_queue_0"]
    assert costs.gain == pytest.approx(float(known["myopic_gain"]), abs=1e-7)
    assert costs.fixed_level == int(known["best_fixed_level"])
    assert costs.fixed_gain == pytest.approx(float(known["best_fixed_gain"]), abs=1e-7)


def test_the_whole_tail_counts_at_any_load(table2):
    """Near full load the queue is almost always long, so the cost nears that of a Poisson newsvendor."""
    made = np.arange(60)
    limit = stats.poisson(4).pmf(made) @ np.maximum(9 * (made - 7), 7 - made)
    assert table(table2.replace(arrival_rate=0.9999999)).gain == pytest.approx(limit, abs=1e-5)


def test_bursts_of_production_deepen_the_shortfall_under_a_cap(case1):
    """Demand never passes the cap, but the line can finish eight at once."""
    instance = case1.replace(lead_time=1, demand=1, capacity={0: 0.7, 8: 0.3}, order_cap=2)
    costs = table(instance)
    assert costs.gain == pytest.approx(verify(instance).candidate.gain)
    assert costs.fixed_gain == pytest.approx(verify(instance, "fixed").candidate.gain)


def test_an_endless_lead_time_is_refused(case1):
    with pytest.raises(TooLargeError, match="Shorten lead_time"):
        table(case1.replace(lead_time=10**6))
