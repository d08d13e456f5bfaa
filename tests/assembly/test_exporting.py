import pytest

from mdpcheck import InputError, TooLargeError, export, load, machine, read_mdp, solve, to_mdp, verify

CASES = {
    "case1": load("case1"),
    "lead time 1": load("order-cost").replace(lead_time=1, h2="1/3"),
    "lead time 3": load("case1").replace(lead_time=3, bounds={"queue": 8}),
    "cap": load("case1").replace(order_cap=2),
    "phases": load("seasons").replace(bounds={"queue": 4}),
    "poisson": load("case1").replace(lead_time=1, demand={"poisson": 1.2}),
    "continuous": load("order-cost-continuous").replace(arrival_rate=0.5),
    "servers": load("servers").replace(arrival_rate=1.2),
}


@pytest.fixture
def stormpy():
    return pytest.importorskip("stormpy", reason='Storm comes with the extra "dev"')


def storm_gain(stormpy, path):
    query = 'R{"cost"}min=? [LRA]'
    if path.suffix == ".nm":
        program = stormpy.parse_prism_program(str(path))
        (goal,) = stormpy.parse_properties(query, program)
        model = stormpy.build_model(program, [goal])
    else:
        (goal,), model = stormpy.parse_properties(query), stormpy.build_model_from_drn(str(path))
    return stormpy.model_checking(model, goal).get_value(0), model.nr_states


@pytest.mark.parametrize("suffix", [".drn", ".nm"])
@pytest.mark.parametrize("name", CASES)
def test_storm_finds_our_gain_and_our_states(stormpy, tmp_path, name, suffix):
    export(CASES[name], tmp_path / f"m{suffix}")
    gain, states = storm_gain(stormpy, tmp_path / f"m{suffix}")
    assert gain == pytest.approx(verify(CASES[name]).optimal.gain, rel=2e-6)
    assert states == len(to_mdp(CASES[name]).states)


def test_storm_finds_the_gain_of_the_slotted_model(stormpy, tmp_path, table2):
    instance = table2.replace(lead_time=0.5, bounds={"queue": 3, "position": [0, 3], "order": 3})
    export(instance, tmp_path / "m.nm", slotted=True)
    (slotted,) = (solved for solved in verify(instance).legs if solved.bounds.slots)
    assert storm_gain(stormpy, tmp_path / "m.nm")[0] == pytest.approx(slotted.optimal.gain, rel=2e-6)


@pytest.mark.parametrize("exact", [False, True])
def test_we_read_what_storm_writes(stormpy, tmp_path, case1, exact):
    export(case1, tmp_path / "m.nm")
    build = stormpy.build_model[stormpy.Rational if exact else float]
    model = build(stormpy.parse_prism_program(str(tmp_path / "m.nm")), options=stormpy.BuilderOptions(build_full=True))
    stormpy.io.export_to_drn(model, str(tmp_path / "storm.drn"))
    found = solve(read_mdp(tmp_path / "storm.drn"), "minimize")
    assert found.gain == pytest.approx(1.38622183, abs=1e-8)
    assert found.policy[0] == "order4"


@pytest.mark.parametrize("suffix", [".drn", ".npz"])
def test_the_general_solver_finds_the_same_gain(tmp_path, suffix):
    export(load("order-cost"), tmp_path / f"m{suffix}")
    assert solve(read_mdp(tmp_path / f"m{suffix}"), "minimize", reward="cost").gain == pytest.approx(4.01550193)


def test_refusals(tmp_path, case1):
    with pytest.raises(InputError, match="Use .drn or .npz"):
        export(case1, tmp_path / "m.txt")
    with machine.limited(memory=2e8), pytest.raises(TooLargeError, match="28,012,383 transitions"):
        export(load("bench"), tmp_path / "m.drn")
    assert not list(tmp_path.iterdir())
