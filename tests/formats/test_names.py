import json
import pickle

import pytest

from mdpcheck import InputError, compare, explore, read_mdp, read_policy, solve, write_mdp

from support import DATA

NAMES = ["('up', 0)", "('up', 1)"]


@pytest.mark.parametrize("version", ["format-1", "format-2"])
@pytest.mark.parametrize("suffix", ["drn", "npz"])
def test_named_states_are_still_numbers(version, suffix):
    model = pickle.loads(pickle.dumps(read_mdp(DATA / version / f"named.{suffix}")))
    assert [f"{state}" for state in model.states] == NAMES
    assert model.states == range(2) and json.dumps(list(model.states)) == "[0, 1]"
    assert (model.states[-1] + 1, model.states.index(NAMES[1]), 1 in model.states) == (2, 1, True)
    best = solve(model, "minimize")
    stored = read_policy(model, DATA / "format-1" / "named.csv")
    assert stored == {0: best.policy[0], 1: best.policy[1]}
    assert compare(model, list(stored.values()), "minimize").verdict == "optimal"
    if suffix == "drn":
        assert compare(model, {0: "run_on", 1: "run_on"}, "minimize").verdict == "suboptimal"


def ring(states, actions):
    following = dict(zip(states, [*states[1:], states[0]], strict=True))
    return explore(states[0], lambda state: actions, lambda s, a: [(1, following[s], a != actions[states.index(s)])])


@pytest.mark.parametrize("suffix", ["drn", "npz"])
@pytest.mark.parametrize(
    ("states", "actions"),
    [
        ([(0, "a b"), (1, "]"), (2, "é")], ["a b", "a_b", "__NOLABEL__"]),
        ([2, 0, 1], [(1, 2), -1, "go[7]"]),
        (["=1+1", "# 1", -4], ["//", "#1", "'"]),
    ],
)
def test_our_names_survive_a_round_trip(tmp_path, suffix, states, actions):
    model = ring(states, actions)
    write_mdp(model, tmp_path / f"m.{suffix}")
    copy = read_mdp(tmp_path / f"m.{suffix}")
    assert list(map(str, copy.states)) == list(map(str, states))
    assert list(map(str, copy.actions(0))) == list(map(str, actions))
    for writer, reader in ((model, copy), (copy, model), (copy, copy)):
        solve(writer, "minimize").save(tmp_path / "p.csv")
        assert "\n=" not in (tmp_path / "p.csv").read_text("utf-8")
        assert compare(reader, read_policy(reader, tmp_path / "p.csv"), "minimize").verdict == "optimal"


def test_numbers_that_the_first_format_put_in_comments_do_not_rename_states(tmp_path):
    write_mdp(ring([2, 0, 1], "abc"), path := tmp_path / "m.drn")
    path.write_text("".join(line for line in path.read_text().splitlines(True) if "mdpcheck" not in line))
    assert list(map(str, read_mdp(path).states)) == ["0", "1", "2"]


def test_a_policy_may_spell_a_valuation_as_storm_does_or_leave_an_action_out(tmp_path):
    body = "state 0 init\n//[x=0\t& !b]\naction a\n0 : 1\nstate 1\n//[x=1\t& b]\naction a\n1 : 1\naction b\n0 : 1"
    (tmp_path / "m.drn").write_text(f"@type: MDP\n@nr_states\n2\n@model\n{body}")
    model, path = read_mdp(tmp_path / "m.drn"), tmp_path / "p.csv"
    assert [(str(state), state.valuation) for state in model.states][1] == ("x=1 & b", {"x": 1, "b": True})
    path.write_text("state,action\n[x=0\t& !b],a\nx=1&b,\n")
    assert read_policy(model, path) == {0: "a"}
    path.write_text("state,action\nx=0 & !b,a\nx=2 & b,a\n")
    with pytest.raises(InputError, match="row 3: the model has no state 'x=2 & b'"):
        read_policy(model, path)
