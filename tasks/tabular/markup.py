"""Tables in HTML or in Excel's XML, which web portals hand out under the name .xls."""

import re
from html.parser import HTMLParser

_WIDEST = 1000


def is_markup(top: str) -> bool:
    return bool(re.match(r"\s*<(\?xml|!doctype|!--|html|head|body|meta|table|style|div)\b", top, re.IGNORECASE))


def markup_tables(text: str) -> list[list[list[str]]]:
    """Return the rows of each table.

    >>> markup_tables("<table><tr><td rowspan=2>a<td>1<tr><td>2</table>")
    [[['a', '1'], ['a', '2']]]
    """
    parser = _TableParser()
    parser.feed(text)
    parser.close()
    return [rows for table in parser.tables if (rows := table.finished())]


class _Grid:
    def __init__(self) -> None:
        # A cell is a list of pieces of text, which the rows that it spans share.
        self.rows: list[list[list[str]]] = []
        self.cell: list[str] | None = None
        self._spanning: dict[int, tuple[int, list[str]]] = {}

    def add_cell(self, attributes: dict[str, str | None]) -> None:
        def number(name: str, default: int) -> int:
            value = attributes.get(name) or ""
            return min(int(value[:9]), _WIDEST) if value.isdecimal() else default

        self.rows = self.rows or [[]]
        row, self.cell = self.rows[-1], []
        while (above := self._spanning.get(len(row))) and above[0] >= len(self.rows):
            row.append(above[1])
        row += [[] for _ in range(number("ss:index", 1) - 1 - len(row))]
        for across in range(number("colspan", 1 + number("ss:mergeacross", 0))):
            row.append([] if across else self.cell)
            self._spanning[len(row) - 1] = len(self.rows) + number("rowspan", 1) - 1, row[-1]

    def finished(self) -> list[list[str]]:
        return [[" ".join("".join(cell).split()) for cell in row] or [""] for row in self.rows]


class _TableParser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Grid] = []
        self._open: list[_Grid] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self._open.append(_Grid())
            self.tables.append(self._open[-1])
        elif self._open and tag in ("tr", "row"):
            self._open[-1].rows.append([])
            self._open[-1].cell = None
        elif self._open and tag in ("td", "th", "cell"):
            self._open[-1].add_cell(dict(attrs))
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if self._open and tag == "table":
            self._open.pop()
        elif self._open and tag in ("td", "th", "cell"):
            self._open[-1].cell = None

    def handle_data(self, data: str) -> None:
        if self._open and (cell := self._open[-1].cell) is not None:
            cell.append(data)
