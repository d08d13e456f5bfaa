"""States and actions that do not compare by value are refused at once, and singletons are not."""

from pathlib import Path

import pytest

RING = """import dataclasses, enum, functools, math, typing
import numpy as np
import mdpcheck

class Plain: pass
class Colour(enum.Enum): RED = 1
class Named(typing.NamedTuple): tag: object
@dataclasses.dataclass(frozen=True, eq=False)
class Unequal: size: int
@dataclasses.dataclass(frozen=True)
class Frozen: tag: object
@dataclasses.dataclass(frozen=True, slots=True)
class Slotted: tag: object
class HashedByIdentity:
    def __eq__(self, other): return isinstance(other, HashedByIdentity)
    __hash__ = object.__hash__
class ByValue:
    def __init__(self): self.itself, self.scratch = self, Plain()
    def __eq__(self, other): return isinstance(other, ByValue)
    def __hash__(self): return 0
SENTINEL = Plain()
interned = functools.cache(Unequal)

class Ring(mdpcheck.Model):
    def state(self, n): return {state}
    def initial(self): return self.state(0)
    def actions(self, s): return [{action}]
    def step(self, s, a): yield 1, self.state((s[0] + 1) % 100), s[0]
    @mdpcheck.policy
    def only(self, s): return self.actions(s)[0]
"""
UNEQUAL = [
    ("Plain()", "new Plain"),
    ("Unequal(1)", "new Unequal"),
    ("Named((1, Plain()))", "new Plain"),
    ("frozenset([Plain()])", "new Plain"),
    ("Frozen(Plain())", "new Plain"),
    ("Slotted(Unequal(1))", "new Unequal"),
    ("(SENTINEL, Plain())", "new Plain"),
    ("HashedByIdentity()", "new HashedByIdentity"),
    ("float('nan')", "holds nan"),
    ("math.nan", "holds nan"),
    ("Frozen(float('nan'))", "holds nan"),
    ("Named(np.float32('nan'))", "holds nan"),
]
LASTING = ["None", "Colour.RED", "Plain", "SENTINEL", "Frozen(SENTINEL)", "interned(1)", "ByValue()", "len", "math.inf"]


def verify(run, state="n, 0", action="0"):
    Path("ring.py").write_text(RING.format(state=state, action=action))
    return run("verify", "ring.py", "--json")


def assert_refused(ran, *words):
    assert (ran.code, ran.err.count("\n")) == (2, 1)
    for word in words:
        assert word in ran.err


@pytest.mark.parametrize(("part", "cause"), UNEQUAL)
def test_a_part_that_equals_no_copy_is_refused(run, part, cause):
    assert_refused(verify(run, state=f"n, {part}"), "ring.py, line 26: states must compare by value", cause)
    later = verify(run, state=f"n, {part} if n == 90 else 0")
    assert_refused(later, "line 28: in state (89, 0), under action 0: states must compare by value", cause)
    action = verify(run, action=f"{part} if s[0] == 90 else 0")
    assert_refused(action, "line 27: in state (90, 0): actions must compare by value", cause)


def test_a_state_that_is_a_plain_object_is_refused(run):
    assert_refused(verify(run, state="Plain()"), "states must compare by value", "NamedTuple")


def test_a_sentinel_does_not_vouch_for_others_of_its_class(run):
    assert_refused(verify(run, state="n, Plain() if n == 90 else SENTINEL"), "states must compare by value")


@pytest.mark.parametrize("part", LASTING)
def test_singletons_and_values_are_states_and_actions(run, part):
    ran = verify(run, state=f"n, {part} if n in (0, 90) else interned(n)", action=part)
    assert ran.code == 0
    assert ran.json["optimal"]["gain"] == pytest.approx(99 / 2)


SPEEDS = """import functools
import mdpcheck

class Mode:
    def __init__(self, rate, cost): self.rate, self.cost = rate, cost

class Speeds(mdpcheck.Model):
    longest: int = mdpcheck.bound(30)
    @functools.cached_property
    def modes(self): return {modes}
    @functools.cached_property
    def slow(self): return self.modes[0]
    def initial(self): return {initial}
    def actions(self, s): return [self.slow, self.modes[1]]
    def events(self, s, a):
        yield 1, (min(s[0] + 1, self.longest), {kept}), 0
        yield a.rate, (max(s[0] - 1, 0), {kept}), 0
    def cost_rate(self, s, a): return s[0] + (0 if a is self.slow else 4)
    @mdpcheck.policy(level=range(1, 6))
    def threshold(self, s, level): return self.modes[int(s[0] >= level)]
"""
MODES = "[Mode(1.1, 0), Mode(2, 4)]"


def cost_of_threshold(level):
    """From the stationary law of the birth-and-death chain."""
    weights = [1.0]
    for jobs in range(1, 200):
        weights.append(weights[-1] / (2 if jobs >= level else 1.1))
    return sum(weight * (jobs + 4 * (jobs >= level)) for jobs, weight in enumerate(weights)) / sum(weights)


@pytest.mark.usefixtures("little_patience")
@pytest.mark.parametrize(
    ("modes", "initial", "kept"),
    [(MODES, "0, 0", "0"), (MODES, "0, self.slow", "a"), (f"dict(enumerate({MODES}))", "0, 0", "0")],
)
def test_objects_from_a_cached_property_are_the_same_on_all_bounds(run, modes, initial, kept):
    Path("speeds.py").write_text(SPEEDS.format(modes=modes, initial=initial, kept=kept))
    least = min(map(cost_of_threshold, range(1, 6)))
    assert run("solve", "speeds.py", "--json").json["gain"] == pytest.approx(least)
    assert run("verify", "speeds.py").code == 0
    refuted = run("verify", "speeds.py", "--policy", "threshold:level=5", "--json").json
    assert (refuted["verdict"], refuted["candidate"]["gain"]) == ("suboptimal", pytest.approx(cost_of_threshold(5)))


@pytest.mark.usefixtures("little_patience")
def test_objects_that_depend_on_a_bound_are_not_shared_and_the_cause_is_named(run):
    modes = "[Mode(1.1, 0), Mode(2, self.longest)]"
    Path("speeds.py").write_text(SPEEDS.format(modes=modes, initial="0, 0", kept="0"))
    for arguments in (["solve"], ["verify", "--policy", "threshold:level=3"]):
        ran = run(*arguments, "speeds.py")
        assert ran.code in (2, 3)
        assert "equal only themselves" in ran.out + ran.err
