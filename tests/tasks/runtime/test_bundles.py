import errno
from collections import Counter
from dataclasses import dataclass

import pytest

from tasks.runtime.bundles import Bundle, bundled
from tasks.runtime.chains import attempt


@dataclass(frozen=True)
class Job:
    name: int
    cost_s: float = 0.1


def tried(bundle, errors, calls):
    """One run of the bundle, in which each of `errors` is raised once."""

    def work(job):
        calls[job.name] += 1
        if job.name in errors:
            raise errors.pop(job.name)
        return job.name

    whole = attempt(lambda each: each.run(work), bundle)
    return whole.exception(), [future.exception() or future.result() for _, future in bundle.outcomes(whole)]


@pytest.mark.parametrize(("count", "largest"), [(5, 1), (31, 1), (100, 6), (1000, 8)])
def test_only_short_jobs_of_a_large_fleet_share_a_task(count, largest):
    short, others = [[Job(name)] for name in range(count)], [[Job(-1, 9.0)], [Job(-2), Job(-3)]]
    chains = bundled([*short, *others], workers=2)
    assert [[job for bundle in chain for job in bundle.jobs] for chain in chains[-2:]] == others
    assert [job.name for [bundle] in chains[:-2] for job in bundle.jobs] == list(range(count))
    assert max(len(bundle.jobs) for chain in chains for bundle in chain) == largest


def test_a_failing_job_spares_the_others_and_alone_is_tried_again():
    bundle, calls = Bundle([Job(name) for name in range(4)]), Counter()
    lasting, passing = ValueError("bad"), OSError(errno.EIO, "hiccup")
    assert tried(bundle, {0: lasting, 2: passing}, calls) == (passing, [lasting, 1, passing, 3])
    assert tried(bundle, {}, calls) == (None, [0, 1, 2, 3])
    assert calls == {0: 2, 1: 1, 2: 2, 3: 1}


def test_a_full_disk_ends_the_bundle_and_is_the_error_of_the_untried():
    full, calls = OSError(errno.ENOSPC, "full"), Counter()
    assert tried(Bundle([Job(name) for name in range(3)]), {1: full}, calls) == (full, [0, full, full])
    assert 2 not in calls
