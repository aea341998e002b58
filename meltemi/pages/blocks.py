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


@dataclass(frozen=True)
class MapMark:
    link: Link
    # Empty where there is no room for it.
    name: str
    about: str
    x_percent: float
    y_percent: float
    shift_px: tuple[float, float]
    radius_px: float
    fill: str
    tone: Tone


@dataclass(frozen=True)
class MapLine:
    # The place of a grid line, or the length of the scale bar.
    percent: float
    text: str


@dataclass(frozen=True)
class Map:
    marks: Sequence[MapMark]
    meridians: Sequence[MapLine]
    parallels: Sequence[MapLine]
    scale: MapLine
    legend_title: str


Block = Chart | Map | PageTable | Tiles | Note


@dataclass(frozen=True)
class PageSection:
    title: str
    blocks: Sequence[Block]
    intro: str = ""
    links: Sequence[Link] = ()
    # Shown as its title and intro until the reader opens it.
    folded: bool = False

    @property
    def has_fault(self) -> bool:
        return any(isinstance(block, Note) and block.tone == "critical" for block in self.blocks)


@dataclass(frozen=True)
class Chapter:
    """The sections of one asset, or of the fleet."""

    title: str
    subtitle: str
    sections: Sequence[PageSection]
    anchor: str = "top"
    # What a folded chapter shows beside its title.
    summary: Sequence[Cell] = ()
