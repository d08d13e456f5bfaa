import io
import zipfile

import numpy as np
import pytest

from mdpcheck import InputError, read_mdp, read_policy, solve, write_mdp

from support import DATA

RICH = """// a comment before the header
@type: MDP
@parameters

@placeholders
$third : 1/3
@reward_models
time money\x20
@nr_states
2
@model
state 0 [1, 0] "two words"
//[x=0]
\taction go [0, 3/2]
\t\t0 : 2/3
\t\t1 : $third
\taction go [5, 0]
\t\t1 : 1

state 1 [0, 2] init done
\taction __NOLABEL__
\t\t0 : 1e0
"""
PLAIN = (DATA / "mdps" / "fractions.drn").read_text()


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "m.drn").write_bytes(text.encode(encoding))
    return read_mdp(tmp_path / "m.drn")


@pytest.mark.parametrize(("text", "encoding"), [(RICH, "utf-8"), (RICH.replace("\n", "\r\n").expandtabs(2), "utf-16")])
def test_every_feature_of_drn(tmp_path, text, encoding):
    model = read(tmp_path, text, encoding)
    assert (model.initial, model.actions(0), model.actions(1)) == (1, ["go", "go#1"], ["0"])
    assert solve(model, "minimize", reward="time").gain == pytest.approx(0.75)
    assert solve(model, "maximize", reward="money").gain == pytest.approx(0.75 * 1.5 + 0.25 * 2)
    with pytest.raises(InputError, match="several rewards.*time, money"):
        solve(model, "minimize")
    with pytest.raises(InputError, match="Did you mean money"):
        solve(model, "minimize", reward="mony")


def test_a_dtmc_with_an_unnamed_reward(tmp_path):
    text = (
        "@type: DTMC\n@parameters\n\n@reward_models\n \n@nr_states\n2\n@model\nstate 0 [4]\n1 : 1\nstate 1 [0]\n0 : 1"
    )
    model = read(tmp_path, text)
    assert solve(model, "minimize").gain == pytest.approx(2)
    assert "No state is labelled init" in model.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("MDP", "Markov Automaton", "@type is Markov Automaton"),
        ("MDP", "POMDP", "Only an MDP or a DTMC"),
        ("@parameters\n", "@parameters\np q", "parameters"),
        ("0 : 2/3", "0 : [0.1, 0.9]", "line 14.*intervals"),
        ("0 : 2/3", "7 : 2/3", "line 13: state 0, action a: successor 7"),
        ("0 : 2/3", "-1 : 2/3", "successor -1"),
        ("0 : 2/3", f"{10**30} : 2/3", "line 14"),
        ("0 : 2/3", "0 : -2/3", "not a probability"),
        ("0 : 2/3", "0 : nan", "not a probability"),
        ("0 : 2/3", "0 : 2/0", "line 14"),
        ("[1/2]", "[nan]", "cost is nan"),
        ("[1/2]", "[1, 2]", "line 13.*2 rewards for 1"),
        ("[1/2]", "[1/2", "line 13"),
        ("a [4]", "a 4", "line 19: cannot read"),
        ("state 1 [0]", "state 1 2", "line 18.*square brackets"),
        ("state 1", "state 2", "line 18.*in order"),
        ("@nr_states\n2", f"@nr_states\n{10**15}", "holds 2"),
        ("@nr_choices\n3", "@nr_choices\n4", "holds 3"),
        ("\taction a [4]\n\t\t0 : 1/12\n\t\t1 : 11/12", "", "state 1 has no action"),
        ("@model", "@modle", "unknown"),
    ],
)
def test_bad_drn_is_refused_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, PLAIN.replace(old, new))


def test_a_leak_is_refused_and_rounding_is_mended_and_said():
    with pytest.raises(InputError, match="state 0, action a: the probabilities sum to 0.9863"):
        read_mdp(DATA / "mdps" / "leaking.drn")
    assert "renormalised" in read_mdp(DATA / "mdps" / "rounded.drn").notes[0]


@pytest.mark.parametrize("suffix", [".drn", ".npz"])
def test_a_written_model_reads_back_the_same(tmp_path, suffix):
    model = read(tmp_path, RICH)
    write_mdp(model, tmp_path / f"copy{suffix}")
    copy = read_mdp(tmp_path / f"copy{suffix}")
    assert copy.initial == 1
    assert solve(copy, "maximize", reward="money").to_dict() == solve(model, "maximize", reward="money").to_dict()


def test_dense_npz_in_pymdptoolbox_form(tmp_path):
    np.savez(tmp_path / "m.npz", P=[[[0, 1], [1, 0]]], R=[[0], [2]])
    assert solve(read_mdp(tmp_path / "m.npz"), "minimize").gain == pytest.approx(1)


def test_npz_is_never_unpickled_or_sized_from_its_header(tmp_path):
    np.savez(tmp_path / "pickled.npz", P=np.array([{}], dtype=object), R=[0])
    with pytest.raises(InputError, match="never loaded"):
        read_mdp(tmp_path / "pickled.npz")

    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 3})
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("P.npy", header.getvalue())
    with pytest.raises(InputError, match="more than it holds"):
        read_mdp(tmp_path / "huge.npz")

    (tmp_path / "text.npz").write_text("not an archive")
    with pytest.raises(InputError, match="damaged"):
        read_mdp(tmp_path / "text.npz")


def test_a_sparse_npz_with_bad_offsets_is_refused(tmp_path):
    np.savez(tmp_path / "m.npz", first=[0, 1], indptr=[0, 5], indices=[0], data=[1.0], reward_cost=[1.0])
    with pytest.raises(InputError, match="indptr must rise from 0 to 1"):
        read_mdp(tmp_path / "m.npz")


def test_policy_files(tmp_path):
    model, path = read(tmp_path, PLAIN), tmp_path / "p.csv"
    best = solve(model, "maximize")
    best.save(path)
    assert read_policy(model, path) == best.policy == {0: "b", 1: "a"}
    path.write_text("state;action\n0.000e+00;b\n1,0;a\n")
    assert read_policy(model, path) == best.policy
    for rows, message in (("0,c", "row 2: state 0 has no action 'c'"), ("9,a", "no state '9'"), ("0,a\n0,b", "twice")):
        path.write_text(f"state,action\n{rows}\n")
        with pytest.raises(InputError, match=message):
            read_policy(model, path)
