"""The line with which `run` and `backfill` end."""

from data_contracts.times import format_time
from tasks.summary import Summary


def summary_line(summary: Summary) -> str:
    first, last = format_time(summary.issue_times[0]), format_time(summary.issue_times[-1])
    when = first if first == last else f"{len(summary.issue_times):,} issue times, {first} to {last}"
    if not summary.published:
        return f"{when}: published already. --overwrite makes it anew."
    statuses = ", ".join(f"{count:,} {status}" for status, count in summary.statuses.items())
    earlier = f" {summary.already_published:,} were out already." if summary.already_published else ""
    return f"{when}: published {summary.published:,} forecast{'s' * (summary.published > 1)} ({statuses}).{earlier}"
