import csv

import pytest

from mdpcheck import InputError, Table, diff, load
from mdpcheck.assembly.verdicts.differences import KINDS

from support import KNOWN

REFUTED = [(name, "myopic") for name, known in KNOWN.items() if known["verdict"] == "suboptimal"]


@pytest.mark.parametrize(
    ("name", "policy"), [*REFUTED, ("case1", "fixed"), ("table2", "fixed"), ("table2", Table([7, 3, 6]))]
)
def test_the_shares_add_up_to_the_excess(name, policy):
    found = diff(load(name), policy)
    shares = [row.share for row in found.differences]
    assert shares == sorted(shares, reverse=True)
    assert sum(shares) == pytest.approx(found.excess, abs=1e-9)
    assert sum(group.share for group in found.groups()) == pytest.approx(found.excess, abs=1e-9)
    assert sum(group.states for group in found.groups()) == len(shares)
    assert all(row.candidate_order not in row.optimal_orders for row in found.differences)


@pytest.mark.parametrize(("name", "queue", "change"), [("case1", 25, 1), ("case1", 25, -1), ("table2", 140, 1)])
def test_one_wrong_row_too_rare_for_the_gain_is_found(name, queue, change):
    targets = diff(load(name)).verification.table.to_list(queue + 2)
    targets[queue] += change
    found = diff(load(name), Table(targets))
    result = found.verification
    assert result.verdict == "suboptimal"
    assert abs(found.excess) < 1e-12 + result.optimal.width
    assert 0 < sum(row.share for row in found.differences) < 1e-12
    assert {row.state.queue for row in found.differences} == {queue}
    assert f"Now queue {queue}," in found.witness[-2]


def test_the_kinds_are_told_apart_and_can_be_filtered():
    found = diff(load("tie"), Table([0, 1, 3]))
    result = found.verification
    counts = [0, result.differing_states, result.transient_states, result.tied_states, result.bound_limited_states]
    assert [len(list(found.states([kind]))) for kind in KINDS] == counts
    assert [bool(count) for count in counts] == [False, False, True, True, True]
    assert {row.optimal_orders for row in found.states(["tied"], queues=[0])} == {(0, 1), (1, 2)}
    assert not found.groups(queues=[0])
    with pytest.raises(InputError, match="Did you mean tied"):
        found.groups(["tie"])


def test_pipelines_collapse_only_where_they_agree(case1):
    found = diff(case1, lambda s: max(0, 5 + (s.pipeline[0] == 2) - s.position))
    rows = [g for g in found.groups(["recurrent"], queues=[0]) if g.state.position == 3]
    assert sorted(g.candidate_order for g in rows) == [2, 3]


def test_the_witness_is_the_shortest_story():
    assert diff(load("periodic")).witness == (
        "Start with the empty system.",
        "Here the candidate orders 1, but 3 is optimal: regret 1.66667.",
    )
    witness = diff(load("order-cost")).witness
    assert witness[1] == (
        "Period 1: order 4; 2 customers arrive and 2 m1 are finished. Now queue 0, position 2 (net stock -2, due 4)."
    )
    assert diff(load("case1")).witness == ()


def test_q_values(case1):
    found = diff(case1, "fixed")
    worst = found.differences[0]
    values = found.q_values(worst.state.queue, worst.state.position, pipeline=worst.state.pipeline)
    assert values[worst.candidate_order] == pytest.approx(worst.regret)
    assert values[worst.optimal_orders[0]] == 0
    with pytest.raises(InputError, match="queue 999 is outside"):
        found.q_values(999, 0)


def test_the_csv_has_everything(tmp_path):
    found = diff(load("seasons"))
    found.save(tmp_path / "d.csv")
    with open(tmp_path / "d.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["kind"] for row in rows} == {"recurrent", "transient", "bound-limited"}
    assert sum(float(row["share"]) for row in rows) == pytest.approx(found.excess)


def test_the_graph_is_the_papers_figure_2(table2):
    graph = diff(table2).graph()
    targets = {at["queue"]: at["position"] for _, at in graph.nodes(data=True) if at["target"]}
    assert [targets[queue] for queue in range(8)] == [4, 4, 5, 6, 6, 6, 7, 7]
    assert {edge["size"] for *_, edge in graph.edges(data=True) if edge["kind"] == "order"} == {1}
    assert graph.edges["q1_y4", "q2_y4"]["kind"] == "arrival"
