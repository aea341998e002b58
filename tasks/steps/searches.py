"""Searching for models' structure, within a budget of time."""

import time
from collections.abc import Sequence
from datetime import datetime, timedelta

from tasks.forecasting import tuning
from tasks.runtime.session import Session
from tasks.runtime.step import record_table
from tasks.steps.jobs import run_jobs


def search(
    session: Session, models: Sequence[str], assets: Sequence[str], until: datetime | None, budget: timedelta
) -> list[tuning.Tuned]:
    budget_s, progress, done = budget.total_seconds(), session.progress, set[tuple[str, str]]()
    chains = tuning.plan_searches(
        session.project, session.store, models, assets, until, budget_s, session.workers.slots
    )
    progress.begin(sum(map(len, chains)), sum(spell.cost_s for chain in chains for spell in chain), "Search spell")
    deadline = time.monotonic() + budget_s

    def subject(spells: Sequence[tuning.Spell]) -> str:
        return ", ".join(f"{spell.asset} {spell.model}" for spell in spells)

    for spell, ended in run_jobs(
        session, "search", chains, tuning.search, subject, True, lambda: time.monotonic() > deadline
    ):
        progress.advance(1, spell.cost_s)
        if error := ended.exception():
            session.fail_later(spell.asset, error)
        else:
            done.add((spell.asset, spell.model))
    found = [tuning.conclude(chain[0]) for chain in chains if (chain[0].asset, chain[0].model) in done]
    if unreached := len(chains) - len(found) - len(session.failures):
        session.warn(f"The budget ran out before {unreached} searches began. Run it again, or give more.")
    record_table("tuning", "What the searches found", [vars(each) | {"until": str(each.until)} for each in found])
    return found
