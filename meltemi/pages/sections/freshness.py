"""How old each input is, and how the last run went."""

from urllib.parse import quote

from meltemi.formats import age, moment
from meltemi.pages.blocks import Badge, Block, Cell, Link, Note, Section, Table
from meltemi.pages.sections.alarms import alarm_table
from meltemi.pages.view import View


def section(view: View) -> Section | None:
    if not view.live:
        return None
    health, prefect = view.health, view.live.prefect_ui_url
    rows: list[list[Cell]] = [
        [
            source.name,
            source.kind.upper(),
            Badge("Stale" if source.latest else "Missing", "warning") if source.stale else Badge("Fresh", "ok"),
            moment(source.latest),
            age(source.age_hours),
            age(source.stale_after_hours),
        ]
        for source in health.inputs
    ]
    columns = ["input", "kind", "state", "latest, UTC", "age", "stale after"]
    blocks: list[Block] = [Table("", columns, rows, words=columns[1:4])]
    links = [Link("All runs in Prefect", f"{prefect}/runs")] if prefect else []
    if run := health.last_run:
        outcome = (
            f"The last run, {run.name}, {'failed' if run.failed else 'finished'} on {moment(run.finished_at)} UTC."
        )
        blocks.insert(0, Note(outcome, "critical" if run.failed else "plain"))
        if prefect and run.flow_run_id:
            links.insert(0, Link("The last run", f"{prefect}/runs/flow-run/{quote(run.flow_run_id, safe='')}"))
    if health.alarms:
        blocks.append(alarm_table(view, title="Alarms"))
    return Section("Input freshness", blocks, links=links)
