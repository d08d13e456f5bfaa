import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from mdpcheck import InputError, TooLargeError, explore, from_arrays, solve

SWAP = [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("transitions", "rewards", "message"),
    [
        ([SWAP, [[1, 0], [0.5, 0.4]]], [0, 0], "state 1, action 1: the probabilities sum to 0.9"),
        ([[[1.5, -0.5], [0, 1]]], [0, 0], "state 0, action 0: -0.5 is not a probability"),
        ([[[np.nan, 1], [0, 1]]], [0, 0], "nan is not a probability"),
        ([[[0, 0], [0, 1]]], [0, 0], "sum to 0,"),
        ([SWAP], [0, np.nan], "state 1, action 0: reward is nan"),
        ([SWAP], [0, 1, 2], "rewards must be numbers of shape"),
        ([SWAP, np.eye(3)], [0, 0], "action 1 has shape"),
        ([[0, 1]], [0, 0], "one S × S matrix"),
    ],
)
def test_bad_arrays_are_refused(transitions, rewards, message):
    with pytest.raises(InputError, match=message):
        from_arrays(transitions, rewards)


@pytest.mark.parametrize(
    "rewards",
    [[0, 2], [[0], [2]], [[[9, 0], [2, 9]]], [sparse.csr_matrix([[9, 0], [2, 9]])], sparse.csr_matrix([[0], [2]])],
)
def test_every_shape_of_reward_is_read(rewards):
    assert solve(from_arrays([SWAP], rewards), "maximize").gain == pytest.approx(1)


def test_sparse_input_takes_memory_in_proportion_and_is_left_unchanged():
    size = 200_000
    ring = sparse.csr_array((np.full(size, 1 - 1e-9), (np.arange(size), (np.arange(size) + 1) % size)))
    tracemalloc.start()
    model = from_arrays([ring], np.zeros(size))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300 * size
    assert "renormalised" in model.notes[0]
    assert (ring.data == 1 - 1e-9).all()


def test_exploring_finds_only_what_is_reachable_and_keeps_the_labels():
    moves = {"home": {"walk": "park"}, "park": {"sit": "park", ("run", 2): "home"}, "moon": {"sit": "moon"}}
    model = explore("home", lambda s: moves[s], lambda s, a: [(1, moves[s][a], a == "sit"), (0, "moon", 0)])
    assert model.states == ["home", "park"]
    assert solve(model, "minimize").policy == {"home": "walk", "park": ("run", 2)}


def test_an_endless_exploration_stops():
    with pytest.raises(TooLargeError, match="limit of 1,000 states"):
        explore(0, lambda state: [0], lambda state, action: [(1, state + 1, 0)], max_states=1000)


@pytest.mark.parametrize(
    ("actions", "outcome", "message"),
    [([], None, "state 0 has no action"), (["a"], (1, [0], 0), "hashable state"), (["a"], (1, 0), "Yield")],
)
def test_a_bad_step_function_is_refused(actions, outcome, message):
    with pytest.raises(InputError, match=message):
        explore(0, lambda state: actions, lambda state, action: [outcome])


Q, R = np.array([[[0.9, 0.1], [0.2, 0.8]], [[0.7, 0.3], [0.1, 0.9]]]), [[1, 0], [6, 2]]


def test_an_ambiguous_array_keeps_the_default_and_gets_a_note(tmp_path, run):
    default, named = from_arrays(Q, R), from_arrays(Q, R, layout="SAS")
    assert (solve(default, "maximize").gain, solve(named, "maximize").gain) == pytest.approx((3.6, 3.2))
    assert "SAS" in default.notes[0]
    assert named.notes == from_arrays(Q, R, layout="ASS").notes == ()
    np.savez(tmp_path / "p.npz", P=Q, R=R)
    np.savez(tmp_path / "q.npz", Q=Q, R=R)
    for arguments in (["p.npz", "--layout", "sas"], ["q.npz"]):
        assert run("solve", *arguments, "--maximize", "--json").json["gain"] == pytest.approx(3.2)


@pytest.mark.parametrize("actions", [2, 3, 4])
@pytest.mark.parametrize(("layout", "axes"), [("(S, A, S)", (1, 0, 2)), ("MATLAB", (1, 2, 0))])
def test_a_layout_can_be_named_and_the_one_that_fits_is_suggested(actions, layout, axes):
    random = np.random.default_rng(actions)
    chances, paid = random.dirichlet(np.ones(3), (actions, 3)), random.random((actions, 3, 3))
    model = from_arrays(chances.transpose(axes), paid.transpose(axes), layout=layout)
    blocks, rewards = model.to_arrays()
    assert np.allclose([block.toarray() for block in blocks], chances)
    assert np.allclose(rewards, (chances * paid).sum(axis=2).T)
    if actions != 3 or layout == "MATLAB":
        with pytest.raises(InputError, match='layout="SSA"' if layout == "MATLAB" else 'layout="SAS"'):
            from_arrays(chances.transpose(axes), rewards)
    if actions != 3:
        with pytest.raises(InputError, match="transpose"):
            from_arrays(chances, rewards.T)


def objects(*parts):
    found = np.empty(len(parts), dtype=object)
    found[:] = parts
    return found


CHAIN = ((0.9, 0.1), (0.3, 0.7))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "given",
    [
        lambda: ((CHAIN, CHAIN), ((0, 0), (4, 4))),
        lambda: ([np.matrix(CHAIN)], np.matrix([[0], [4]])),
        lambda: (np.matrix(CHAIN), np.matrix([0, 4])),
        lambda: ([np.matrix(CHAIN)], [np.matrix([[0, 0], [4, 4]])]),
        lambda: (CHAIN, (0, 4)),
        lambda: (CHAIN, ((0, 0), (4, 4))),
        lambda: (sparse.csc_matrix(np.array(CHAIN)), range(0, 8, 4)),
        lambda: (objects(sparse.coo_array(np.array(CHAIN)), sparse.lil_matrix(np.array(CHAIN))), [0, 4]),
        lambda: ((block for block in [sparse.csr_array(np.array(CHAIN)), CHAIN]), [0, Fraction(4)]),
        lambda: (np.float32([CHAIN]), np.float32([0, 4])),
    ],
)
def test_ordinary_containers_are_read(given):
    model = from_arrays(*given())
    assert solve(model, "minimize").gain == pytest.approx(1, abs=1e-9)
    assert model._rationals(None).rows[0] == [(0, Fraction(9, 10)), (1, Fraction(1, 10))]


def test_noise_is_no_probability_and_the_positive_kind_gets_a_note():
    def stuck(noise):
        return from_arrays([[0.8, 0.2, noise], [0.2, 0.8, 0], [0, 0, 1]], [0, 2, 9])

    assert solve(stuck(1 - 0.8 - 0.2), "minimize").gain == pytest.approx(1)
    assert "In state 0, action 0: the probability 5.55e-17 looks like" in stuck(1 - 0.7 - 0.3).notes[0]
    assert stuck(1e-17).notes == ()
    with pytest.raises(InputError, match="not a probability"):
        stuck(-1e-9)
    assert explore(0, lambda state: "a", lambda state, action: [(1, 0, 0), (1 - 0.8 - 0.2, -1, 0)]).states == [0]


def test_float32_rows_may_miss_by_their_own_precision():
    rows = np.random.default_rng(0).random((300, 300), dtype=np.float32)
    rows /= rows.cumsum(axis=1)[:, -1:]
    assert "renormalised" in from_arrays(rows, np.zeros(300)).notes[0]
    for refused in (rows.astype(float), rows * np.float32(0.9999)):
        with pytest.raises(InputError, match="sum to"):
            from_arrays(refused, np.zeros(300))


def test_what_lies_behind_a_forbidden_action_is_not_explored():
    def step(stock, order):
        yield 1, stock + order, np.inf if stock + order not in range(3) else abs(stock - 2)

    model = explore(0, lambda stock: [-1, 1], step)
    assert (model.states, solve(model, "minimize").gain) == ([0, 1, 2], pytest.approx(0.5))
    by_transition = [[[0, 1], [1, np.inf]], [[np.inf] * 2, [np.inf, 0]]]
    assert solve(from_arrays([SWAP, [[0, 0], [1, 0]]], by_transition), "minimize").gain == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_rows_are_as_exact_as_pymdptoolbox_demands():
    from mdptoolbox.util import check

    weights = np.where(np.arange(140) % 9, 1.0, 1e-30)
    model = from_arrays(np.tile(weights / weights.sum(), (140, 1)), np.zeros(140))
    (block,), rewards = model.to_arrays()
    check([block], rewards)
    assert abs(block @ np.ones(140) - 1).max() < 3e-16
    merged = explore(0, lambda state: "a", lambda state, action: [(1 / 1003, k % 2, 0) for k in range(1003)])
    check(*merged.to_arrays())
    assert block.nnz == 140**2 and block.data.min() > 0 and abs(block - model._matrix).max() < 1e-14
