"""The description of a document's content. All text in it is plain; each format escapes it in its own way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TONES = {
    "good": ("optimal", "holds", "agree", "agrees", "valid"),
    "bad": (
        "suboptimal",
        "refuted",
        "fails",
        "disagree",
        "disagrees",
        "invalid",
        "differs",
        "recurrent",
        "gain-losing",
    ),
    "unsure": ("inconclusive", "undecided", "skipped", "too-large", "crashed", "pending"),
}


def tone_of(word: str) -> str:
    """good, bad or unsure for a verdict or a status, and empty for any other text."""
    return next((tone for tone, words in _TONES.items() if word in words), "")


def printable(text: str) -> str:
    """Control characters become spaces, so that a name cannot break a line or steer a terminal."""
    return text if text.isprintable() else "".join(char if char.isprintable() else " " for char in text)


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Finding:
    """A conclusion that stands out."""

    word: str
    text: str


@dataclass(frozen=True)
class Items:
    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Columns:
    align: str
    """A letter for each column: l or r, or p for one whose text may wrap."""
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    draw: Callable[["Figure"], None]


Block = Heading | Text | Finding | Items | Code | Columns | Picture
