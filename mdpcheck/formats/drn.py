"""Storm's explicit format, DRN: a header of @ sections, then states, their actions and their successors.

The file is read a line at a time and nothing is sized from its header, so memory follows what it holds.
"""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field

from mdpcheck.errors import InputError
from mdpcheck.files import PathLike, atomic, open_text
from mdpcheck.mdp.matrix import MDP, assemble

Lines = Iterator[tuple[int, str]]

_STATE = re.compile(r"state\s+(\d+)\s*(?:\[([^\]]*)\])?((?:\s[^\[\]]*|\s*\".*|[^\s\[\]\d][^\[\]]*)?)")
_ACTION = re.compile(r"action\s+([^\s\[\]]+)\s*(?:\[([^\]]*)\])?")
_SECTIONS = ("type", "value_type", "parameters", "placeholders", "reward_models", "nr_states", "nr_choices")


@dataclass
class _Header:
    states: int
    choices: int | None
    rewards: list[str]
    placeholders: dict[str, str] = field(default_factory=dict)

    def number(self, text: str) -> float:
        text = self.placeholders.get(text.strip(), text)
        top, slash, bottom = text.partition("/")
        return int(top) / int(bottom) if slash else float(text)


def _read_header(lines: Lines) -> _Header:
    sections: dict[str, list[str]] = {}
    body: list[str] | None = None
    for number, raw in lines:
        line = raw.strip()
        if line == "@model":
            break
        if line.startswith("@"):
            name, _, rest = line[1:].replace(":", " ", 1).partition(" ")
            if name not in _SECTIONS or name in sections:
                raise InputError(f"line {number}: the section @{name[:40]} is unknown or repeated. Remove it.")
            body = sections[name] = [rest.strip()] if rest.strip() else []
        elif line and not line.startswith("//"):
            if body is None:
                raise InputError(f"line {number}: this is not a DRN file, which begins with @type: MDP.")
            body.append(line)
    else:
        raise InputError("there is no @model line. The file is cut short, or is not a DRN file.")

    words = {name: " ".join(body) for name, body in sections.items()}
    if words.get("type", "").upper() not in ("MDP", "DTMC"):
        raise InputError(f"@type is {words.get('type', 'missing')[:40]}. Only an MDP or a DTMC can be solved.")
    if words.get("parameters") or words.get("value_type", "double") not in ("double", "rational", "exact"):
        raise InputError("the model has parameters or intervals. Export it with plain numbers.")
    for name in {"nr_states"} | words.keys() & {"nr_choices"}:
        if not re.fullmatch(r"[0-9]{1,30}", words.get(name, "")):
            raise InputError(f"@{name} must be followed by a line with a whole number.")
    pairs = (line.partition(":") for line in sections.get("placeholders", []))
    return _Header(
        int(words["nr_states"]),
        int(words["nr_choices"]) if "nr_choices" in words else None,
        words.get("reward_models", "").split(),
        {name.strip(): value for name, _, value in pairs},
    )


class _Body:
    """The arrays of the model, growing as its lines are read."""

    def __init__(self, header: _Header) -> None:
        self.header = header
        self.first, self.indptr, self.indices = array("q"), array("q"), array("q")
        self.codes, self.lines, self.data = array("q"), array("q"), array("d")
        self.rewards = [array("d") for _ in header.rewards]
        self.names: dict[str, int] = {}
        self.initial: list[int] = []
        self.state_rewards: list[float] = []
        self.open = False
        """Whether the current state has an action yet."""

    def _amounts(self, text: str | None) -> list[float]:
        amounts = [self.header.number(part) for part in text.split(",")] if text and text.strip() else []
        if amounts and not self.rewards and not self.header.rewards:  # Storm writes a lone reward unnamed
            self.rewards = [array("d", bytes(8 * len(self.codes))) for _ in amounts]
        if amounts and len(amounts) != len(self.rewards):
            raise InputError(f"there are {len(amounts)} rewards for {len(self.rewards)} reward models. Give one each.")
        return amounts

    def state(self, line: str) -> None:
        if not (match := _STATE.fullmatch(line)):
            raise ValueError
        if int(match[1]) != len(self.first):
            raise InputError(f"state {match[1]} stands where state {len(self.first)} should. List them in order.")
        if match[2] is None and re.match(r"\s*\(?-?[\d.]", match[3]):  # it would pass for a label, and be lost
            raise InputError("a number follows the state. Put a reward in square brackets, as in state 1 [2].")
        if "init" in (quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', match[3])):
            self.initial.append(len(self.first))
        self.first.append(len(self.codes))
        self.state_rewards, self.open = self._amounts(match[2]), False

    def action(self, line: str, number: int) -> None:
        if not (match := _ACTION.fullmatch(line)) or not self.first:
            raise ValueError
        amounts = self._amounts(match[2])
        for model, paid in enumerate(self.rewards):
            paid.append(sum(part[model] for part in (self.state_rewards, amounts) if part))
        # Storm's names need not differ within a state; a place tells such actions apart.
        name, place = match[1], len(self.codes) - self.first[-1]
        name = str(place) if name == "__NOLABEL__" else name
        if self.names.get(name, -1) in self.codes[self.first[-1] :]:
            name = f"{name}#{place}"
        self.codes.append(self.names.setdefault(name, len(self.names)))
        self.indptr.append(len(self.data))
        self.lines.append(number)
        self.open = True

    def read(self, lines: Lines) -> None:
        add_successor, add_chance = self.indices.append, self.data.append
        for number, raw in lines:
            line = raw.strip()
            try:
                if line[:1].isdigit() or line[:1] == "-":
                    if not self.open:  # the states of a DTMC may leave out their one action
                        self.action("action 0", number)
                    successor, _, chance = line.partition(":")
                    add_successor(int(successor))
                    try:
                        add_chance(float(chance))
                    except ValueError:
                        add_chance(self.header.number(chance.partition("//")[0]))
                elif line.startswith("action"):
                    self.action(line.partition(" //")[0].rstrip(), number)
                elif line and not line.startswith("//"):
                    self.state(line.partition(" //")[0].rstrip())
            except InputError as error:
                raise InputError(f"line {number}: {error}") from None
            except (ValueError, ArithmeticError):
                raise InputError(
                    f"line {number}: cannot read {line[:60]!r}. Expected 'state N [REWARD]', 'action NAME [REWARD]' "
                    "or 'SUCCESSOR : PROBABILITY', with plain numbers and not intervals."
                ) from None


def read_drn(path: PathLike) -> MDP:
    with open_text(path) as stream:
        lines = enumerate(stream, 1)
        header = _read_header(lines)
        body = _Body(header)
        body.read(lines)
    counts = (("states", header.states, len(body.first)), ("choices", header.choices, len(body.codes)))
    body.first.append(len(body.codes))
    body.indptr.append(len(body.data))
    notes = [] if body.initial else ["No state is labelled init, so state 0 is the initial state."]
    for what, promised, found in counts:
        if promised not in (None, found) and (what == "states" or len(set(body.first)) == len(body.first)):
            raise InputError(f"@nr_{what} is {promised}, but the file holds {found}. Is it cut short?")
    names = header.rewards or [f"rew{model}" for model in range(len(body.rewards))]
    if len(set(names)) < len(names):
        raise InputError("two reward models have the same name. Rename one.")
    return assemble(
        range(header.states),
        body.first,
        (body.data, body.indices, body.indptr),
        dict(zip(names, body.rewards, strict=True)),
        (body.codes, list(body.names)),
        body.initial or 0,
        notes,
        body.lines,
    )


def _word(label: object) -> str:
    return re.sub(r"[\s\[\]]+", "_", str(label)) or "_"


def write_drn(model: MDP, path: PathLike) -> None:
    """Write every number in full. A state's own label goes into a comment under it."""
    matrix, first = model._matrix, model._first.tolist()
    names, labelled = [_word(name) for name in model._names], not isinstance(model.states, range)
    zeros = f" [{', '.join('0' for _ in model._rewards)}]" if model._rewards else ""
    text: dict[float, str] = {}
    with atomic(path) as stream:
        header = f"@type: MDP\n@parameters\n\n@reward_models\n{' '.join(map(_word, model._rewards))}\n"
        stream.write(f"{header}@nr_states\n{len(model.states)}\n@nr_choices\n{first[-1]}\n@model\n".encode())
        for state, label in enumerate(model.states):
            lines = [f"state {state}{zeros}{' init' if state in model.initials else ''}\n"]
            if labelled:
                lines.append(f"//[{' '.join(str(label).split())}]\n")
            for pair in range(first[state], first[state + 1]):
                paid = ", ".join(repr(float(reward[pair])) for reward in model._rewards.values())
                lines.append(f"\taction {names[model._codes[pair]]}{f' [{paid}]' if paid else ''}\n")
                row = slice(matrix.indptr[pair], matrix.indptr[pair + 1])
                for successor, chance in zip(matrix.indices[row].tolist(), matrix.data[row].tolist(), strict=True):
                    lines.append(f"\t\t{successor} : {text.get(chance) or text.setdefault(chance, repr(chance))}\n")
            if len(text) > 100_000:
                text.clear()
            stream.write("".join(lines).encode())
