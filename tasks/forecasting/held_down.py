"""The notes that say what holds an asset down."""

import numpy as np

from data_contracts.tables import HELD_DOWN_NOTE, POSSIBLE_STAGE, PUBLISHED_MODEL
from models.replay import restrictions
from models.replay.view import AsOfView

_MOST_NAMES = 5
# A restriction that takes less of the capacity than this, at every lead, is not worth a note.
_LEAST_LOSS = 0.002


def held_down_notes(view: AsOfView) -> list[list[str]]:
    """Return the notes of each issue: the asset's own causes, and the names of its farms that are held down."""
    notes = [[f"{HELD_DOWN_NOTE}: {cause}" for cause in causes] for causes in _causes(view)]
    inner = dict.fromkeys([*view.config.farms, *view.config.parts])
    of_parts = {part: _causes(view.of(part)) for part in inner}
    for row, found in enumerate(notes):
        if names := [part for part, causes in of_parts.items() if causes[row]]:
            more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
            found.append(f"{HELD_DOWN_NOTE} at {', '.join(names[:_MOST_NAMES])}{more}")
    return notes


def _causes(view: AsOfView) -> list[list[str]]:
    config, found = view.config, [list[str]() for _ in view.issues]
    if not config.is_wind:
        return found
    installed, planned = view.capacity_mw(), view.planned_mw()
    off, cut, level = map(
        view.restriction, (restrictions.unavailable, restrictions.setpoint_cut, restrictions.held_level)
    )
    possible = view.forecast(POSSIBLE_STAGE)
    assert possible.quantiles is not None
    loses = (possible.mean - view.forecast(PUBLISHED_MODEL).mean).max(axis=1) > _LEAST_LOSS
    limit_mw = getattr(config.project.asset(config.asset), "export_limit_mw", None)
    for row, causes in enumerate(found):
        if (level_mw := level.size_mw[row, 0]) >= 0:
            causes.append(f"{f'at {level_mw:.4g} MW' if level_mw else 'stopped'} for {_span(level.lasted_h[row, 0])}")
        if (off_mw := off.size_mw[row, -1]) > 0:
            causes.append(f"{off_mw:.4g} MW unavailable for {_span(off.lasted_h[row, -1])}")
        if (cut_mw := cut.size_mw[row, -1]) > 0 and loses[row]:
            setpoint_mw = max(round(installed[row, 0] - cut_mw, 6), 0)
            causes.append(f"set-point of {setpoint_mw:.4g} MW for {_span(cut.lasted_h[row, -1])}")
        if not config.parts and (out_mw := (installed[row] - planned[row]).max()) > 1e-9:
            causes.append(f"planned outage of up to {out_mw:.4g} MW")
        if limit_mw and loses[row] and np.any(possible.quantiles[row, :, -1] * planned[row] > limit_mw):
            causes.append(f"export limit of {limit_mw:g} MW")
    return found


def _span(hours: float) -> str:
    return f"{hours / 24:.0f} days" if hours >= 72 else f"{hours:.0f} h" if hours >= 1 else f"{hours * 60:.0f} min"
