"""What the report and the dashboard share: the sections, the data behind them, and their HTML.

To add a section, write `NAME_section(view) -> PageSection | None` in a module of `sections`, and list it there.

- `blocks` has what a section is made of: `Tiles`, `PageTable`, `Note`, `Chart` and `Map`, all of plain text.
- `view` has what it is given: the project, the store, the period, the issue on show, measurements and scores.
  Work that takes over a few milliseconds goes through `AssetView.cached`, as the dashboard redraws every 30 s.
- `meltemi.charts` builds a chart's traces. Users' text in one must pass through `charts.label`.
- A `MeltemiError` is shown in the section's place, and the rest of the page is still shown.

To add routes to the JSON API, see `meltemi.dashboard`.
"""
