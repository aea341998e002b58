"""What the report and the dashboard share: the sections, the data behind them, and their HTML.

To add a section, write `sections/NAME.py` with `section(view) -> Section | None`, and list it in `sections`.

- `blocks` has what a section is made of: `Tiles`, `Table`, `Note` and `Chart`. Their strings are plain text.
- `view` has what it is given: the project, the store, the period, the issue on show, measurements and scores.
  Work that takes over a few milliseconds goes through `AssetView.remembered`, as the dashboard redraws every 30 s.
- `meltemi.charts` builds a chart's traces. Users' text in one must pass through `charts.label`.
- A `MeltemiError` is shown in the section's place, and the rest of the page stands.

To add routes to the JSON API, see `meltemi.dashboard`.
"""
