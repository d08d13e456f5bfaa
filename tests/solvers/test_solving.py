import itertools
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from mdpcheck import InputError, compare, explore, from_arrays, read_mdp, solve
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.solvers import policy_evaluation
from mdpcheck.solvers.gain_bounds import lower_bounds
from mdpcheck.solvers.policy_evaluation import gain_of

from support import DATA

KNOWN = {
    "periodic": (1, 1),
    "slow": (1, 1),
    "two-classes": (2, 2.5),
    "tie-trap": (0, 1),
    "toll": (1, 2),
    "uneven-actions": (3, 4),
    "rounded": (3, 3),
    "negative": (-4, -4),
    "constant": (5, 5),
    "state-and-action": (5, 5),
    "fractions": (33 / 10, 49 / 13),
}


def gains_of(model, slots):
    """A policy's gains by squaring its lazy chain, with no help from the solver."""
    transitions, rewards = model.to_arrays()
    limit = np.array([transitions[slot][[state]].toarray()[0] for state, slot in enumerate(slots)])
    limit = (limit + np.eye(len(slots))) / 2
    for _ in range(60):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit @ rewards[range(len(slots)), slots]


def slots_of(model, policy):
    return [model.actions(place).index(policy[state]) for place, state in enumerate(model.states)]


@pytest.mark.parametrize("name", KNOWN)
def test_known_models_give_their_values_and_the_policy_attains_them(name):
    model = read_mdp(DATA / "mdps" / f"{name}.drn")
    for objective, value in zip(("minimize", "maximize"), KNOWN[name], strict=True):
        found = solve(model, objective)
        assert found.converged
        assert found.lower <= value <= found.upper < found.lower + 1e-9
        assert gains_of(model, slots_of(model, found.policy))[0] == pytest.approx(value, abs=1e-9)


def test_the_gain_is_given_by_state():
    found = solve(read_mdp(DATA / "mdps" / "two-classes.drn"), "minimize")
    assert found.gains == pytest.approx({0: 2, 1: 1, 2: 3})


@st.composite
def small_models(draw):
    """Few successors and small whole rewards, so that classes, cycles and ties are common."""
    size = draw(st.integers(1, 5))
    successors = st.dictionaries(st.integers(0, size - 1), st.sampled_from([1, 1, 2, 1000]), min_size=1, max_size=2)
    table = [draw(st.lists(st.tuples(successors, st.integers(-3, 3)), min_size=1, max_size=3)) for _ in range(size)]

    def step(state, action):
        weights, reward = (dict.fromkeys(range(size), 1), 0) if state == "start" else table[state][action]
        return [(weight / sum(weights.values()), to, reward) for to, weight in weights.items()]

    return explore("start", lambda state: range(1 if state == "start" else len(table[state])), step)


@settings(max_examples=60)
@given(small_models(), st.sampled_from(["minimize", "maximize"]), st.randoms())
def test_agrees_with_enumerating_every_policy(model, objective, random):
    policies = list(itertools.product(*(range(len(model.actions(place))) for place in range(len(model.states)))))
    every = np.array([gains_of(model, slots) for slots in policies])
    best = every.min(axis=0) if objective == "minimize" else every.max(axis=0)
    found = solve(model, objective)
    assert found.converged
    assert list(found.gains.values()) == pytest.approx(best, abs=1e-8)
    assert found.lower - 1e-12 <= best[0] <= found.upper + 1e-12
    assert gains_of(model, slots_of(model, found.policy)) == pytest.approx(best, abs=1e-8)

    pick = random.randrange(len(policies))
    judged, excess = compare(model, policies[pick], objective), abs(every[pick][0] - best[0])
    assert judged.verdict == ("suboptimal" if excess > 1e-13 else "optimal")
    assert sum(difference.share for difference in judged.differences) == pytest.approx(excess, abs=1e-7)


def test_the_bias_solves_the_optimality_equation():
    model = read_mdp(DATA / "mdps" / "fractions.drn")
    found, (transitions, costs) = solve(model, "minimize"), model.to_arrays()
    bias = np.array(list(found.bias.values()))
    best = np.min([costs[:, a] + transitions[a] @ bias for a in range(2)], axis=0)
    assert best == pytest.approx(bias + found.gain)


def test_running_out_of_sweeps_is_said_and_the_interval_still_holds():
    model = read_mdp(DATA / "mdps" / "slow.drn")
    found = solve(model, "minimize", max_sweeps=3)
    assert not found.converged
    assert found.lower <= 1 <= found.upper
    assert compare(model, ["a", "a"], "minimize", max_sweeps=3).verdict == "inconclusive"


def test_a_wrong_bias_loosens_the_lower_bound_and_never_breaks_it():
    model = read_mdp(DATA / "mdps" / "fractions.drn")
    core = SparseModel(model._first, model._matrix, model._reward(None))
    assert (lower_bounds(core, np.array([0.0, 50.0])) < 3.3 - 1).all()


def test_a_tiny_leak_to_a_better_class_is_found():
    def step(state, action):
        return [(1 - 1e-14, 0, 5), (1e-14, 1, 5)] if action == "leak" else [(1, state, 1 - state)]

    found = solve(explore(0, lambda state: ["stay"] if state else ["stay", "leak"], step), "minimize")
    assert found.policy[0] == "leak"
    assert found.gain == pytest.approx(0, abs=1e-12)


def test_a_huge_penalty_in_another_class_blurs_nothing():
    moves = {"start": {"free": 0, "dear": 5, "forbidden": 1e12}}
    model = explore(
        "start", lambda s: moves.get(s, ["stay"]), lambda s, a: [(1, moves[s][a], 0) if s in moves else (1, s, s)]
    )
    judged = compare(model, {"start": "dear"}, "minimize")
    assert (judged.verdict, judged.excess, judged.optimal.policy["start"]) == ("suboptimal", 5, "free")


def test_huge_penalties_in_most_states_blur_nothing():
    moves = np.zeros((2, 5, 5))
    moves[:, 2:, 0], moves[:, :2, :2], moves[1, 0, :2] = 1, [[0.99, 0.01], [0.02, 0.98]], [0.995, 0.005]
    judged = compare(from_arrays(moves, [[1, 1.6], [4, 4], *[[1e12, 1e12]] * 3]), [1, 0, 0, 0, 0], "minimize")
    assert (judged.verdict, judged.optimal.gain, judged.excess) == ("suboptimal", pytest.approx(2), pytest.approx(0.08))


@pytest.mark.parametrize("size", [40, 60])
def test_a_gamblers_ruin_in_which_one_could_linger_almost_for_ever(size):
    moves = np.array([up * np.eye(size, k=1) + (1 - up) * np.eye(size, k=-1) for up in (0.125, 0.75)])
    moves[:, [0, -1]] = np.eye(size)[[0, -1]]
    found = solve(from_arrays(moves, np.arange(size), initial=1), "maximize")
    assert found.converged
    assert found.lower <= (size - 1) * (1 - 1 / 3) / (1 - 3.0 ** (1 - size)) <= found.upper


def test_when_no_tight_bound_passes_its_test_a_loose_one_is_given(monkeypatch):
    monkeypatch.setattr("mdpcheck.solvers.exact.precise.FULL", 0)
    monkeypatch.setattr(
        "mdpcheck.mdp.loops.settle",
        lambda rows, states, cuts, label, margin, floor, values, passes: values.fill(0) or values.put(0, 9),
    )
    found = solve(read_mdp(DATA / "mdps" / "two-classes.drn"), "minimize")
    assert not found.converged
    assert found.lower <= 2 <= found.upper


def test_a_long_ring_reaches_its_one_free_state_in_a_few_steps():
    size, places = 20_000, np.arange(20_000)
    moves = [sparse.csr_array((np.ones(size), (places, (places + step) % size))) for step in (0, 1, -1)]
    found = solve(from_arrays(moves, np.column_stack([places != 77, np.full(size, 2), np.full(size, 3)])), "minimize")
    assert found.converged
    assert found.sweeps < 60
    assert set(found.gains.values()) == {0}


def test_a_large_slow_model_that_would_fill_its_factors_is_solved():
    """Two random graphs that rarely meet; each has its own cost, so the gain follows from the crossing rates."""
    half, random = 1500, np.random.default_rng(0)
    source = np.repeat(np.arange(2 * half), 4)
    crossing = np.tile([False, False, False, True], 2 * half)
    target = random.integers(half, size=len(source)) + half * ((source >= half) ^ crossing)
    leak = np.where(source < half, 1e-5, 3e-5)
    matrix = sparse.csr_array((np.where(crossing, leak, (1 - leak) / 3), (source, target)), shape=(2 * half,) * 2)
    found = solve(from_arrays([matrix], 4.0 * (np.arange(2 * half) >= half)), "minimize")
    assert found.converged
    assert found.gain == pytest.approx(1, abs=1e-8)


def test_a_transient_choice_of_the_worse_class_refutes():
    judged = compare(read_mdp(DATA / "mdps" / "two-classes.drn"), {0: "left"}, "minimize")
    (difference,) = judged.differences
    assert (judged.verdict, difference.kind, difference.optimal_actions) == ("suboptimal", "gain-losing", ("right",))
    assert difference.share == pytest.approx(0.5)
    assert judged.witness == ((0, "left"),)


def test_regret_on_a_transient_state_is_shown_and_refutes_nothing():
    model = explore(0, lambda s: ["dear", "free"] if s == 0 else ["stay"], lambda s, a: [(1, 1, 9 * (a == "dear"))])
    judged = compare(model, lambda state: "stay" if state else "dear", "minimize")
    assert judged.verdict == "optimal"
    assert [(row.kind, row.regret, row.share) for row in judged.differences] == [("transient", 9, 0)]


@pytest.mark.parametrize(
    ("policy", "message"),
    [({0: "up"}, "takes action 'up' in state 0"), ({}, "reaches state 0"), (["left"], "3 states")],
)
def test_a_policy_that_does_not_fit_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        compare(read_mdp(DATA / "mdps" / "two-classes.drn"), policy, "minimize")


def test_the_gain_alone_of_a_large_chain_that_mixes_fast():
    """Each state has 30 successors at fixed offsets, so the stationary law is uniform."""
    count = 1000
    offsets = np.random.default_rng(1).choice(count, 30, replace=False)
    columns = (np.arange(count)[:, None] + offsets).ravel() % count
    matrix = sparse.csr_array((np.full(len(columns), 1 / 30), columns, np.arange(count + 1) * 30))
    chain = SparseModel.of_chain(matrix, np.arange(count, dtype=float))
    gain = gain_of(chain.follow(np.arange(count)))
    assert gain.lower <= 499.5 <= gain.upper
    assert gain.gain == pytest.approx(499.5, rel=1e-9)


def test_iteration_is_tried_once_on_a_large_chain_that_mixes_slowly(monkeypatch):
    """A walk on a ring, whose stationary law is uniform."""
    count = 12_000
    matrix = sparse.diags_array([0.5] * 4, offsets=[1 - count, -1, 1, count - 1], shape=(count, count), format="csr")
    iterate = Mock(wraps=policy_evaluation.iterate)
    monkeypatch.setattr(policy_evaluation, "iterate", iterate)
    gain = gain_of(SparseModel.of_chain(matrix, np.arange(count, dtype=float)).follow(np.arange(count)))
    assert gain.lower <= 5999.5 <= gain.upper
    assert gain.sharp
    assert iterate.call_count == 1
