"""Open-Meteo's replies, as JSON, CSV or a workbook. Each is rewritten as one plain table, and read as such."""

import codecs
import csv
import io
import json
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from data_contracts.errors import MeltemiError
from tasks.nwp.quantities import listed, looks_like_wind, plain, split_unit
from tasks.nwp.request import WeatherRequest
from tasks.nwp.samples import DecodedFile
from tasks.nwp.table import Location, read_weather_table

_OFFSET = "utcoffsetseconds"
_SECTIONS = ("minutely_15", "hourly", "three_hourly", "six_hourly")
_LARGEST_OFFSET_S = 18 * 3600
_TOP_ROWS = 30
_ASK_FOR_WIND = "Ask for hourly=wind_speed_100m,wind_direction_100m."


def is_json(head: bytes) -> bool:
    return bool(re.match(r'\s*(\[\s*)?(\{\s*["}]|\]\s*$)', _decoded(head[:1000])))


def read_json_reply(path: Path, request: WeatherRequest, name: Path) -> DecodedFile:
    """Read the reply for one location, or the list of replies for several."""
    text = _decoded(path.read_bytes())
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        # An error that comes up while a reply is being sent is appended to it.
        cause = re.search(r"Unexpected error while streaming data.{0,200}", text[-2000:])
        raise MeltemiError(
            f"its JSON is cut short or damaged{f' ({cause[0]})' if cause else ''}. Fetch it again."
        ) from None
    replies = content if isinstance(content, list) else [content]
    if not replies:
        raise MeltemiError("it is an empty list. Fetch the file again.")
    tables, locations = [], {}
    for number, reply in enumerate(replies):
        tables.append(_reply_table(reply, number))
        locations[number] = _location(reply.get("latitude"), reply.get("longitude"), reply.get("utc_offset_seconds", 0))
    with tempfile.TemporaryDirectory(prefix="meltemi-") as folder:
        pq.write_table(pa.concat_tables(tables, promote_options="default"), copy := Path(folder) / "reply.parquet")
        return _read_copy(copy, request, name, locations)


def _reply_table(reply: Any, number: int) -> pa.Table:
    if isinstance(reply, dict) and reply.get("error"):
        reason = str(reply.get("reason", reply["error"]))[:300].rstrip(".")
        raise MeltemiError(f"it is an error reply, and holds no weather: {reason}. Fetch it again.")
    keys = list(reply) if isinstance(reply, dict) else []
    if not (sections := [key for key in _SECTIONS if key in keys and isinstance(reply[key], dict)]):
        cure = _ASK_FOR_WIND if "utc_offset_seconds" in keys else "Of JSON, only Open-Meteo's is read: save it as CSV."
        raise MeltemiError(f"it has no hourly or minutely_15 values, only {listed(keys) or 'other JSON'}. {cure}")
    parts = []
    for section in sections:
        series, units = reply[section], reply.get(f"{section}_units")
        times = series.get("time")
        if not isinstance(times, list) or any(not isinstance(v, list) or len(v) != len(times) for v in series.values()):
            raise MeltemiError(f"its {section} values do not match its times. Fetch the file again.")
        units = units if isinstance(units, dict) else {}
        columns = {"location_id": np.full(len(times), number), "time": pa.array(map(str, times), pa.string())}
        for key, values in series.items():
            if key != "time" and not any(isinstance(value, str) for value in values):
                # Unless asked for another unit, Open-Meteo gives km/h.
                unit = units.get(key) or ("km/h" if re.match(r"wind_?(speed|[uv]_)", key) else None)
                columns[f"{key} ({unit})" if unit else key] = np.array(values, dtype=float)
        parts.append(columns)
    return _joined(parts)


def _joined(sections: list[dict[str, Any]]) -> pa.Table:
    """Join sections on their times. Where two have a value, the earlier one counts."""
    if len(sections) == 1:
        return pa.table(sections[0])
    frames = [pa.table(columns).to_pandas().set_index(["location_id", "time"]) for columns in sections]
    joined = frames[0]
    for frame in frames[1:]:
        joined = joined.combine_first(frame)
    return pa.Table.from_pandas(joined.reset_index(), preserve_index=False)


def preamble_rows(path: Path, head: bytes, encoding: str | None) -> tuple[list[list[str]], str] | None:
    """Return the rows and the separator of a table that begins with Open-Meteo's locations; None for any other."""
    if head.startswith((b"PK", b"\xd0\xcf\x11\xe0")):
        return _workbook_rows(path)
    top = _decoded(head, encoding).splitlines()[:_TOP_ROWS]
    line = next(
        (line for line in top if _OFFSET in plain(line[:300]) and not _has_time(re.split(r"[,;\t|]", line))), ""
    )
    if not line:
        return None
    separator = max(",;\t|", key=line.count) if re.search(r"[,;\t|]", line) else " "
    text = io.StringIO(_decoded(path.read_bytes(), encoding), newline="")
    try:
        return list(csv.reader(text, delimiter=separator, skipinitialspace=True)), separator
    except csv.Error:
        raise MeltemiError("it has a quote that is never closed. Fetch the file again.") from None


def _workbook_rows(path: Path) -> tuple[list[list[str]], str] | None:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            sheet = CalamineWorkbook.from_filelike(file).get_sheet_by_index(0)
    except CalamineError:
        return None  # The reader of tables names the cause.
    top = [list(map(str, row)) for row in sheet.to_python(nrows=_TOP_ROWS)]
    if not any(_OFFSET in map(plain, row) and not _has_time(row) for row in top):
        return None
    return [list(map(str, row)) for row in sheet.to_python(skip_empty_area=False)], ","


def read_rows(rows: list[list[str]], separator: str, request: WeatherRequest, name: Path) -> DecodedFile:
    """Read a table of locations, and one of the tables that follow it: current, minutely, hourly and daily values."""
    starts = [at for at, row in enumerate(rows) if _has_time(row) or _OFFSET in map(plain, row[:12])]
    blocks: dict[tuple[str, ...], list[int]] = {}
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        lines = blocks.setdefault(tuple(rows[start]), [start])
        lines += range(start + 1, end)
    places = [lines for header, lines in blocks.items() if not _has_time(list(header))]
    series = [lines for header, lines in blocks.items() if _has_time(list(header))]
    if not series or not places:
        raise MeltemiError(f"it has no table of times below its locations. {_ASK_FOR_WIND}")
    locations = _locations([[rows[at] for at in lines] for lines in places])

    def winds(lines: list[int]) -> list[str]:
        return [cell for cell in rows[lines[0]] if looks_like_wind(cell) and not re.search("max|dominant|mean", cell)]

    best = max(series, key=lambda lines: (bool(winds(lines)), len(lines)))
    with tempfile.TemporaryDirectory(prefix="meltemi-") as folder:
        with (copy := Path(folder) / "reply.csv").open("w", encoding="utf-8", newline="") as file:
            # Blank lines keep the line numbers of messages true, as far down as a header is looked for.
            file.write("\n" * best[0] * (best[0] < 100))
            csv.writer(file, delimiter=separator.strip(" ") or ",", lineterminator="\n").writerows(
                rows[at] for at in best
            )
        reading = _read_copy(copy, request, name, locations)
    others = [cell for lines in series if lines is not best for cell in winds(lines) if cell not in rows[best[0]]]
    reading.notes += request.left_out_notes(others)
    return reading


def _locations(blocks: list[list[list[str]]]) -> dict[int, Location]:
    found: dict[int, Location] = {}
    for header, *lines in blocks:
        for line in lines:
            cells = dict(zip(map(plain, header), (cell.strip().replace(",", ".") for cell in line), strict=False))
            if re.search(r"\d", cells.get(_OFFSET, "")):
                # A spreadsheet may have given the offset, which is whole, a thousands mark.
                offset = re.sub(r"[.\s'\u2019](?=\d{3}(?!\d))", "", cells[_OFFSET])
                location = _location(cells.get("latitude"), cells.get("longitude"), offset)
                if found.setdefault(int(float(cells.get("locationid") or 0)), location) != location:
                    raise MeltemiError("it holds several replies, one after the other. Give each a file of its own.")
    if not found:
        raise MeltemiError("it has no value under utc_offset_seconds, so its times are unknown. Fetch it again.")
    return found


def _location(latitude: Any, longitude: Any, offset_s: Any) -> Location:
    try:
        north, east, offset = (float(str(value).replace("\u2212", "-")) for value in (latitude, longitude, offset_s))
    except ValueError:
        north = east = offset = np.nan
    if not (abs(north) <= 90 and abs(east) <= 360 and abs(offset) <= _LARGEST_OFFSET_S):
        shown = listed([str(value) for value in (latitude, longitude, offset_s)])
        raise MeltemiError(f"its latitude, longitude and utc_offset_seconds cannot be {shown}. Fetch the file again.")
    return Location(north, east, int(offset))


def _read_copy(copy: Path, request: WeatherRequest, name: Path, locations: dict[int, Location]) -> DecodedFile:
    try:
        return read_weather_table(copy, request, name, locations)
    except MeltemiError as error:
        raise MeltemiError(str(error).removeprefix(f"{copy}: ").replace(str(copy), "it")) from None


def _has_time(row: list[str]) -> bool:
    return any(cell.strip(' "')[:1] in "tT" and plain(split_unit(cell)[0]) == "time" for cell in row)


def _decoded(raw: bytes, encoding: str | None = None) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in raw[:4]:
        return raw.decode(json.detect_encoding(raw), errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.removeprefix(codecs.BOM_UTF8).decode(encoding or "cp1252", errors="replace")
