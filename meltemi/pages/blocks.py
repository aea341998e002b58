"""What a section is made of. All strings are plain text; the templates escape them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import pandas as pd

from meltemi.charts import Chart

Tone = Literal["plain", "ok", "warning", "critical"]


@dataclass(frozen=True)
class Link:
    text: str
    href: str | None
    current: bool = False


@dataclass(frozen=True)
class Badge:
    text: str
    tone: Tone


@dataclass(frozen=True)
class Sparkline:
    """A fan chart the size of a word: SVG points within 100 by 24."""

    band: str
    mean: str


Cell = str | Link | Badge | Sparkline


@dataclass(frozen=True)
class PageTable:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    wide: bool = True
    # Columns of words, which align left as the first does. The others are numbers.
    words: Sequence[str] = ()
    # Shown as its title until the reader opens it.
    folded: bool = False

    @classmethod
    def of(
        cls, title: str, cells: pd.DataFrame, caption: str = "", wide: bool = True, words: Sequence[str] = ()
    ) -> Self:
        return cls(title, list(cells.columns), cells.to_numpy().tolist(), caption, wide, words)


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    detail: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Tiles:
    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Note:
    text: str
    tone: Tone = "plain"


Block = Chart | PageTable | Tiles | Note


@dataclass(frozen=True)
class PageSection:
    title: str
    blocks: Sequence[Block]
    intro: str = ""
    links: Sequence[Link] = ()


@dataclass(frozen=True)
class Chapter:
    """The sections of one asset, or of the fleet."""

    title: str
    subtitle: str
    sections: Sequence[PageSection]
    anchor: str = "top"
