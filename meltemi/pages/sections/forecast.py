"""The issue on show: its key figures, its fan chart, its members and numbers, and how the issues before it fared."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from data_contracts.tables import HELD_DOWN_NOTE, ICING_RISK_NOTE, REFERENCE_MODELS, STATUSES
from data_contracts.times import format_time
from meltemi.charts import ACCENT, TIME_AXIS, Chart, axis, bands, fan_chart, line, model_styles, with_present
from meltemi.formats import MISSING, age, day, moment, number
from meltemi.pages.blocks import Badge, Block, Cell, Link, Note, PageSection, PageTable, Tile, Tiles, Tone
from meltemi.pages.view import RECENT, AssetView
from tasks.outputs.evaluation import model_rank
from tasks.outputs.export.selection import SYNTHETIC_NOTE

_EARLIER_ISSUES = 4
_FEWEST_ISSUES_TO_RANK = 8
_STATUS_TEXT = {
    "fallback": ("Fallback", "a reference replaces a forecast that broke its contract"),
    "cold_start": ("Cold start", "too little history to learn from"),
    "no_nwp": ("No NWP", "made without a weather run"),
    "stale_nwp": ("Stale NWP", "made with an old weather run"),
    "no_scada": ("No SCADA", "made without fresh measurements"),
    "full": ("Full", "every input was fresh"),
}


def forecast_section(asset: AssetView) -> PageSection:
    if (rows := asset.issue).empty:
        return PageSection(
            "Forecast", [Note("Nothing is published here. `meltemi run` and `meltemi backfill` publish.")]
        )
    blocks: list[Block] = [
        *_warnings(asset),
        *_held_down(asset),
        *_icing_risk(asset),
        Tiles(tiles(asset)),
        issue_chart(asset),
    ]
    # Every page has a banner for synthetic data.
    shown = (HELD_DOWN_NOTE, ICING_RISK_NOTE)
    if notes := [note for note in _notes(rows) if note != SYNTHETIC_NOTE and not note.startswith(shown)]:
        blocks.append(Note(f"Notes: {'; '.join(notes)}"))
    return PageSection("Forecast", blocks, f"Issue of {moment(asset.issue_time)} UTC", _neighbours(asset))


def issue_chart(asset: AssetView) -> Chart:
    rows, recent = asset.issue, asset.recent
    time, last = rows["issue_time"].iloc[0], rows["valid_end"].iloc[-1]
    first = time - (last - time) * 0.75
    before = recent["issue_time"].drop_duplicates().iloc[-_EARLIER_ISSUES - 1 : -1]
    earlier = recent[recent["issue_time"].isin(before) & (recent["valid_end"] >= first)]
    title, measured = "Forecast and measured power", asset.measured(first, last)
    chart = fan_chart(title, rows, measured, asset.capacity_mw, time, earlier)
    running = asset.ahead.iloc[0]
    return with_present(chart, running["valid_start"], running["valid_end"]) if _is_now(asset) else chart


def tiles(asset: AssetView) -> list[Tile]:
    rows = asset.ahead
    first, status = rows.iloc[0], worst_status(asset.issue)
    spread = [f"{name} {number(first[low])} to {number(first[high])}" for name, low, high in bands(rows)]
    hours, energy_mwh = first_day(rows)
    use = f"{energy_mwh / hours / asset.capacity_mw:.0%} of capacity" if asset.capacity_mw else ""
    ages = {
        "SCADA": first["scada_age_hours"],
        "NWP": (first["issue_time"] - rows["nwp_run"].max()) / timedelta(hours=1),
    }
    given = {name: age(hours) for name, hours in ages.items() if pd.notna(hours)}
    now = _is_now(asset)
    when = "Now" if now else day(first["valid_start"])
    found = [
        Tile(
            f"{when}, {first['valid_start']:%H:%M} to {first['valid_end']:%H:%M}",
            f"{number(first['mean'])} MW",
            "".join(spread[:1]),
        ),
        Tile(f"{'Next' if now else 'First'} {hours:g} hours", f"{number(energy_mwh, 0)} MWh", use),
        Tile("Status", *_STATUS_TEXT[status], status_badge(status).tone),
        Tile("Age of inputs", " · ".join(given.values()) or MISSING, " · ".join(given) + ", when issued" * bool(given)),
    ]
    return [*found, _risk(asset)] if asset.kind in ("farm", "region") else found


def first_day(rows: pd.DataFrame) -> tuple[float, float]:
    """Return the hours that `rows` cover of their first 24, and the expected energy of those in MWh."""
    starts, ends = (rows[name].to_numpy("datetime64[s]") for name in ("valid_start", "valid_end"))
    hours = (ends - starts) / np.timedelta64(1, "h") * (ends <= starts[0] + np.timedelta64(24, "h"))
    return round(hours.sum(), 6), np.nansum(hours * rows["mean"].to_numpy(float))


def worst_status(rows: pd.DataFrame) -> str:
    return str(min(rows["status"].unique(), key=STATUSES.index))


def status_badge(status: str) -> Badge:
    tones: dict[str, Tone] = {"full": "ok", "fallback": "critical"}
    return Badge(_STATUS_TEXT[status][0], tones.get(status, "warning"))


def _notes(rows: pd.DataFrame) -> list[str]:
    return list(dict.fromkeys(note for text in rows["notes"].dropna() for note in text.split("; ") if note))


def _held_down(asset: AssetView) -> list[Note]:
    if not (notes := [note for note in _notes(asset.issue) if note.startswith(HELD_DOWN_NOTE)]):
        return []
    causes = [
        notes[0].removeprefix(HELD_DOWN_NOTE),
        *(note.removeprefix(HELD_DOWN_NOTE).lstrip(": ") for note in notes[1:]),
    ]
    text, rows = f"Held down{'; '.join(causes)}.", asset.ahead
    if rows["possible_mw"].notna().all():
        (hours, expected_mwh), (_, possible_mwh) = first_day(rows), first_day(rows.assign(mean=rows["possible_mw"]))
        text += (
            f" In {hours:g} hours, {number(expected_mwh, 0)} MWh are expected of {number(possible_mwh, 0)} possible."
        )
    return [Note(text, "warning")]


def _icing_risk(asset: AssetView) -> list[Note]:
    return [
        Note(f"{note[0].upper()}{note[1:]}. The forecast does not allow for ice that has yet to form.", "warning")
        for note in _notes(asset.issue)
        if note.startswith(ICING_RISK_NOTE)
    ]


def _is_now(asset: AssetView) -> bool:
    first = asset.ahead.iloc[0]
    return bool(asset.page.live and first["valid_start"] <= asset.page.now < first["valid_end"])


def _risk(asset: AssetView) -> Tile:
    index = asset.issue["risk_index"].astype(float).mean()
    if pd.isna(index):
        return Tile("Meteo-risk index", MISSING, "needs weather runs that overlap")
    others = asset.recent.groupby("issue_time")["risk_index"].mean().iloc[:-1].dropna()
    if len(others) < _FEWEST_ISSUES_TO_RANK:
        return Tile("Meteo-risk index", number(index, 2), "how far weather runs disagree")
    rank = (others < index).mean()
    return Tile(
        "Meteo-risk index",
        number(index, 2),
        f"above {rank:.0%} of recent issues",
        "warning" if rank >= 0.9 else "plain",
    )


def _warnings(asset: AssetView) -> list[Note]:
    """Return the asset's alarms, or a warning that the issue on show is not the latest."""
    if not asset.page.live:
        return []
    if asset.issue_time != asset.latest_issue:
        return [Note(f"This is an earlier issue. The latest is of {moment(asset.latest_issue)} UTC.", "warning")]
    alarms = (alarm for alarm in asset.page.health.alarms if alarm.subject == asset.name)
    return [
        Note(
            f"{alarm.kind.replace('_', ' ').capitalize()}. {alarm.message}", "critical" if alarm.critical else "warning"
        )
        for alarm in alarms
    ]


def _neighbours(asset: AssetView) -> list[Link]:
    if not asset.page.live or (time := asset.issue_time) is None:
        return []
    forecasts = asset.page.store.forecasts(asset.name)
    near = forecasts.issue_times(time - RECENT, time + RECENT)
    if near[0] == time or near[-1] == time != asset.latest_issue:
        near = forecasts.issue_times()
    earlier = max((other for other in near if other < time), default=None)
    later = min((other for other in near if other > time), default=None)
    return [
        Link("← Earlier", asset.href(issue=format_time(earlier)) if earlier else None),
        Link("Later →", asset.href(issue=format_time(later)) if later else None),
        Link("Latest", asset.href(), current=later is None),
    ]


def detail_section(asset: AssetView) -> PageSection | None:
    if not asset.page.live or asset.issue.empty:
        return None
    download = Link("Download CSV", asset.api_href("forecast.csv"))
    return PageSection("The issue in detail", [*_members(asset), _numbers(asset)], links=[download])


def _members(asset: AssetView) -> list[Block]:
    rows = asset.page.store.forecasts(asset.name).read(asset.issue_time, asset.issue_time, None)
    models = sorted(set(rows["model"]) - set(REFERENCE_MODELS), key=lambda name: (model_rank(name), name))
    # A lone member is the published forecast.
    if len(models) < 3:
        return []
    own, styles = dict(list(rows.groupby("model"))), model_styles(models)
    traces = [line(model, own[model]["valid_end"], own[model]["mean"], **styles[model]) for model in models]
    layout = {"xaxis": TIME_AXIS, "yaxis": axis("MW", hoverformat=".1f"), "hovermode": "x unified"}
    return [Chart("What each member expects", traces, layout, wide=True, height_px=280)]


def _numbers(asset: AssetView) -> PageTable:
    ranges = bands(asset.issue)[::-1]
    rows: list[list[Cell]] = [
        [
            f"{row['valid_start']:%a %d %b, %H:%M} to {row['valid_end']:%H:%M}",
            number(row["mean"], 2),
            *(f"{number(row[low], 2)} to {number(row[high], 2)}" for _, low, high in ranges),
            status_badge(row["status"]),
        ]
        for row in asset.issue.to_dict("records")
    ]
    columns = ["interval, UTC", "mean, MW", *(name for name, _, _ in ranges), "status"]
    return PageTable("Every interval", columns, rows, folded=True)


def track_record_section(asset: AssetView) -> PageSection | None:
    if asset.issue.empty or (recent := asset.recent)["issue_time"].nunique() < 2:
        return None
    settings = asset.page.project.forecast
    # A day ahead, if the horizon leaves room for the issues to join up there.
    ahead = max(min(timedelta(days=1), settings.horizon / 2, settings.horizon - settings.every), timedelta(0))
    hours = ahead / timedelta(hours=1)
    rows = recent[recent["lead_hours"] > hours].drop_duplicates("valid_end", keep="last").set_index("valid_end")
    blocks: list[Block] = []
    if len(rows):
        first, last = rows.index.min(), rows.index.max()
        rows = rows.reindex(pd.date_range(first, last, freq=settings.step, name="valid_end")).reset_index()
        title = f"Forecasts made over {hours:g} hours ahead" if hours else "The latest forecast of each interval"
        caption = "Each interval shows the newest such issue." if hours else ""
        blocks.append(fan_chart(title, rows, asset.measured(first, last), asset.capacity_mw, caption=caption))
    if (risk := recent.groupby("issue_time")["risk_index"].mean()).notna().any():
        marks: dict[str, Any] = {"mode": "lines+markers", "marker": {"size": 4}}
        layout = {
            "xaxis": TIME_AXIS,
            "yaxis": axis("Index", rangemode="tozero", hoverformat=".2f"),
            "showlegend": False,
        }
        caption = "By issue time. It is high when weather runs disagree, and large errors are then more likely."
        trace = line("Meteo-risk index", risk.index, risk, ACCENT, 1.5, **marks)
        blocks.append(Chart("Meteo-risk index", [trace], layout, caption, wide=True, height_px=160))
    return PageSection("Track record", blocks) if blocks else None
