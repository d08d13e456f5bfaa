import tracemalloc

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
        (SWAP, [0, 0], "one S × S matrix"),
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
