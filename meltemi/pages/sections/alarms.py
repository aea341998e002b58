"""What needs a person's attention now."""

from meltemi.pages.blocks import Badge, Cell, Link, Section, Table
from meltemi.pages.view import View

_MOST_SHOWN = 6


def section(view: View) -> Section | None:
    if not view.live or not (alarms := view.health.alarms):
        return None
    more = [Link(f"All {len(alarms)}", f"{view.live.base}/data")] * (len(alarms) > _MOST_SHOWN)
    return Section("Alarms", [alarm_table(view, _MOST_SHOWN)], links=more)


def alarm_table(view: View, most: int | None = None, title: str = "") -> Table:
    rows: list[list[Cell]] = [
        [Badge(alarm.kind.replace("_", " "), "critical" if alarm.critical else "warning"), alarm.subject, alarm.message]
        for alarm in view.health.alarms[:most]
    ]
    return Table(title, ["alarm", "of", "message"], rows, words=["of", "message"])
