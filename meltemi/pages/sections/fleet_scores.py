"""The published forecast's scores, a line an asset."""

import pandas as pd

from data_contracts.errors import MeltemiError
from meltemi.formats import percent
from meltemi.pages.blocks import Block, Note, Section, Table
from meltemi.pages.view import View
from meltemi.score_tables import FLAGGED_TEXT, coverages, error_table


def section(view: View) -> Section | None:
    if not view.live and len(view.assets) == 1:
        return None
    found: list[dict[str, object]] = []
    blocks: list[Block] = []
    unscored: dict[str, list[str]] = {}
    for asset in view.assets:
        try:
            if asset.published_scores:
                found.append({"asset": asset.name, **asset.published_scores})
            else:
                unscored.setdefault(asset.evaluation.unscored[asset.name], []).append(asset.name)
        except MeltemiError as error:
            blocks.append(Note(str(error), "critical"))
    if found:
        scores = pd.DataFrame(found)
        cells = error_table(scores, ["asset"]).assign(asset=[view.asset(name).link for name in scores["asset"]])
        for name, nominal in list(coverages(scores).items())[-1:]:
            cells[f"{100 * nominal:g}% band held"] = scores[f"coverage_{name}"].map(percent)
        caption = (
            'In % of capacity, or of the mean where there is none. Bias is measured less forecast; "vs" is the '
            f"improvement in RMSE over a reference. {FLAGGED_TEXT[view.flagged]}"
        )
        blocks.append(Table.of("", cells, caption))
    blocks += [Note(f"Not scored: {', '.join(names)}. {reason}") for reason, names in unscored.items()]
    return Section("Accuracy", blocks, "The published forecast over all leads", view.periods())
