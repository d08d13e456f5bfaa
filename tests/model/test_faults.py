"""A fault in a model's file gets one line, with the file, the line, the state and the action."""

from pathlib import Path

import pytest

import mdpcheck

GOOD = """import mdpcheck

class Walk(mdpcheck.Model):
    up: float = 0.25
    top: int = 3
    def initial(self): return 0
    def actions(self, s): return ["go"]
    def step(self, s, a):
        yield self.up, min(s + 1, self.top), s
        yield 1 - self.up, max(s - 1, 0), s
    @mdpcheck.policy
    def rule(self, s): return "go"
"""
RATES = GOOD.replace("def step", "def events")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GOOD.replace("0), s", "0), 1 / (s - 2)"), ["line 10", "in state 2, under action 'go'", "ZeroDivisionError"]),
        (RATES.replace("1 - self.up", "1 - s"), ["line 10", "in state 2, under action 'go'", "-1"]),
        (GOOD.replace("1 - self.up", "0.7"), ["line 8", "in state 0, under action 'go'", "0.95"]),
        (GOOD.replace('["go"]', '["go"] * (s != 3)'), ["line 7", "in state 3", "no action"]),
        (GOOD.replace("self.top)", "self.tpo)"), ["line 9", "in state 0", "tpo"]),
        (GOOD.replace("min(s + 1, self.top)", "[s]"), ["line 9", "in state 0", "list"]),
        (GOOD.replace("0), s", "0)"), ["line 10", "in state 0"]),
        (GOOD.replace("0), s", "0), float('nan')"), ["in state 0, under action 'go'", "nan"]),
        (GOOD.replace('s): return "go"', 's): return "og"'), ["line 11", "in state 0", "'og'"]),
        (GOOD.replace("def actions", "def action"), ["has no method actions"]),
        (GOOD.replace("top: int", "top int"), ["line 5", "SyntaxError"]),
        (GOOD + "raise SystemExit(0)\n", ["line 13"]),
        (RATES + "    def reward_rate(self, s, a): return s\n", ["line 13", "name it cost_rate"]),
        (GOOD + "    def __init__(self): self.up = 1\n", ["its own __init__"]),
        ("x = 1\n", ["no subclass of mdpcheck.Model"]),
        (GOOD + "class Other(Walk): pass\n", ["walk.py:Walk or walk.py:Other"]),
        (GOOD.replace("min(s + 1, self.top)", "s + 1"), ["line 8", "no sign of ending", "mdpcheck.bound"]),
    ],
    ids=lambda value: "" if isinstance(value, str) else value[-1],
)
def test_one_message(run, monkeypatch, text, words):
    monkeypatch.setattr("mdpcheck.model.rows.DEEPEST", 2000)
    Path("walk.py").write_text(text)
    ran = run("verify", "walk.py")
    assert (ran.code, ran.out, ran.err.count("\n")) == (2, "", 1)
    for word in ("walk.py", *words):
        assert word in ran.err


@pytest.mark.parametrize(
    ("setting", "message"),
    [("upp=1", "no parameter upp. Did you mean up?"), ("top=1.5", "top"), ("up=high", "up"), ("up", "--set")],
)
def test_a_wrong_parameter_is_named(run, setting, message):
    Path("walk.py").write_text(GOOD)
    ran = run("solve", "walk.py", "--set", setting)
    assert ran.code == 2
    assert message in ran.err


def test_a_model_whose_costs_are_all_zero_gets_a_note(run):
    Path("walk.py").write_text(GOOD.replace("), s\n", "), 0\n"))
    assert "Every cost is 0" in run("verify", "walk.py").out


def test_what_a_model_prints_stays_out_of_the_json(run):
    Path("walk.py").write_text(GOOD.replace("return 0", "return print('hello') or 0") + "print('loaded')\n")
    assert run("solve", "walk.py", "--json").json["gain"] == pytest.approx(18 / 40)


def test_no_output_overwrites_the_model(run):
    Path("walk.py").write_text(GOOD)
    Path("walk.toml").write_text('model = "walk.py"\n')
    assert run("solve", "walk.toml", "-o", "walk.py").code == 2
    assert run("new", "walk.py").code == 2
    assert Path("walk.py").read_text() == GOOD


def test_a_model_is_frozen_and_reads_back_from_its_file(tmp_path):
    (tmp_path / "walk.py").write_text(GOOD)
    model = mdpcheck.load(tmp_path / "walk.py", up="1/3")
    with pytest.raises(AttributeError, match="frozen"):
        model.up = 1
    (tmp_path / "elsewhere").mkdir()
    mdpcheck.save(model, tmp_path / "elsewhere" / "walk.toml")
    assert mdpcheck.load(tmp_path / "elsewhere" / "walk.toml") == model != model.replace(top=4)
