"""Counting calls against a host's limits, in a file that all the processes of a store share."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tasks.store.files import atomic, read_record
from tasks.store.leases import lock_at

# A window slides in so many steps. A call counts from the end of its step, so the count errs on the high side.
_STEPS = 60

# By a window's length in seconds, then by the time at which they leave it, the calls that were made.
_Calls = dict[int, dict[int, int]]


@dataclass(frozen=True)
class Quota:
    path: Path
    # By a window's length in seconds, the most calls in it.
    limits: Mapping[int, int]

    def take(self, calls: int, share: float = 1) -> float:
        """Count calls that fit into `share` of each limit and return 0, or else return the seconds until they fit."""
        with self._counted() as made:
            free_at = 0
            for window_s, most in self.limits.items():
                used = sum(made[window_s].values())
                for leaves_at, count in sorted(made[window_s].items()):
                    if used + calls <= most * share:
                        break
                    used, free_at = used - count, max(free_at, leaves_at)
            if free_at:
                return max(free_at - time.time(), 0.01)
            _add(made, calls)
            return 0

    def add(self, calls: int) -> None:
        """Count calls whether they fit or not. A negative number gives back some that were just taken."""
        with self._counted() as made:
            _add(made, calls)

    def least_wait_s(self, calls: int, share: float = 1) -> int:
        """Return how long so many calls must wait in all, if none has been made before.

        >>> Quota(Path(), {60: 600, 3600: 5000}).least_wait_s(1460)
        120
        """
        wait_s = 0
        for window_s, most in sorted(self.limits.items(), reverse=True):
            windows = max(calls - 1, 0) // int(most * share)
            wait_s, calls = wait_s + windows * window_s, calls - windows * int(most * share)
        return wait_s

    @contextmanager
    def _counted(self) -> Iterator[_Calls]:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with lock_at(self.path.with_suffix(".lock")):
            made = self._read()
            yield made
            with atomic(self.path, durable=False) as scratch:
                scratch.write_text(json.dumps(made), encoding="utf-8")

    def _read(self) -> _Calls:
        """Leave out what has left its window, and what a clock that was wrong has put far ahead."""
        kept, now = read_record(self.path, {}), time.time()
        try:
            return {
                window_s: {
                    int(leaves_at): int(count)
                    for leaves_at, count in kept.get(str(window_s), {}).items()
                    if now < int(leaves_at) < now + 2 * window_s
                }
                for window_s in self.limits
            }
        except (AttributeError, TypeError, ValueError):
            return {window_s: {} for window_s in self.limits}


def _add(made: _Calls, calls: int) -> None:
    for window_s, counts in made.items():
        step_s = max(window_s // _STEPS, 1)
        leaves_at = (int(time.time()) // step_s + 1) * step_s + window_s
        if calls < 0:
            leaves_at = max(counts, default=leaves_at)
        counts[leaves_at] = max(counts.get(leaves_at, 0) + calls, 0)
