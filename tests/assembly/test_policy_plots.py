import networkx
import pytest
from matplotlib.figure import Figure

from mdpcheck import InputError, Table, diff, load, plot_graph, plot_regret
from mdpcheck.assembly.reports import policy_plots


@pytest.mark.parametrize(("suffix", "start"), [(".png", b"\x89PNG"), (".svg", b"<?xml"), (".pdf", b"%PDF")])
def test_each_format_is_written(tmp_path, suffix, start):
    found = diff(load("seasons" if suffix == ".png" else "tie"))
    for plot in (plot_regret, plot_graph):
        plot(found, tmp_path / f"plot{suffix}")
        assert (tmp_path / f"plot{suffix}").read_bytes().startswith(start)


def drawn(found):
    policy_plots.regret(found, figure := Figure())
    axes = figure.axes[0]
    return axes, {patch.get_label(): patch.get_data().values[:3].tolist() for patch in axes.patches}


def test_both_policies_are_on_the_plot():
    assert drawn(diff(load("order-cost")))[1] == {
        "optimal target S": [6, 7, 7],
        "myopic target": [4, 5, 5],
        "optimal reorder point s (order at or below)": [3, 3, 4],
    }
    levels = drawn(diff(load("case1"), lambda s: max(0, 6 - s.position)))[1]
    assert levels["candidate's mean position after ordering"] == pytest.approx([6, 6, 6])


def test_a_far_difference_is_in_view(case1):
    axes, _ = drawn(diff(case1, Table([4] + [5] * 29 + [6, 5])))
    assert set(axes.collections[-1].get_offsets()[:, 0]) == {30}


def test_graphml_reads_back(tmp_path, case1):
    found = diff(case1)
    plot_graph(found, tmp_path / "g.graphml")
    assert networkx.utils.edges_equal(networkx.read_graphml(tmp_path / "g.graphml").edges, found.graph().edges)
    with pytest.raises(InputError, match=".png or .svg or .pdf"):
        plot_regret(found, tmp_path / "g.graphml")


def test_the_graph_is_drawn_in_an_order_that_no_hash_decides(case1):
    found = diff(case1)
    dots = plot_graph(found).axes[0].collections[-1].get_offsets().tolist()
    places = [[at["queue"], at["position"]] for _, at in found.graph().nodes(data=True)]
    assert len(dots) > 5
    assert dots == sorted(dots, key=places.index)
