"""Whether a rebuild is due or at work, for `status` and for whatever starts one."""

from dataclasses import dataclass

from tasks.runtime.locks import is_rebuilding
from tasks.store import Store
from tasks.store.waiting import read_waiting

_MOST_NAMES = 5


@dataclass(frozen=True)
class RebuildHealth:
    """The assets whose live issues are interim ones, until their state is rebuilt."""

    assets: tuple[str, ...]
    at_work: bool
    message: str


def rebuild_health(store: Store) -> RebuildHealth | None:
    """Return who waits for a rebuild, or None if nobody does. A project's first run needs none."""
    if not (assets := tuple(read_waiting(store))) or not store.published_assets():
        return None
    at_work, more = is_rebuilding(store), len(assets) - _MOST_NAMES
    names = ", ".join(assets[:_MOST_NAMES]) + f" and {more} more" * (more > 0)
    when = "being rebuilt" if at_work else "to be rebuilt after the next issue, or by `meltemi rebuild`"
    return RebuildHealth(assets, at_work, f"The state of {names} is {when}. Until then, live issues are interim ones.")
