"""The run time of a file that states none."""

import re
from datetime import UTC, datetime
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.project.nwp import NwpSource
from data_contracts.times import parse_time

DAY_S = 86400
# No weather forecast in use here reaches further, so a longer series was made with hindsight.
LONGEST_RUN_S = 17 * DAY_S
REANALYSIS_MARKS = re.compile(r"(?<![a-z])(era-?5|era-?interim|merra|cerra|reanalys[ie]s|adaptor\.mars)", re.IGNORECASE)

_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)(?:[T_ -]|\.t)?(\d\d)(?::?([0-5]\d)(?:00)?)?(?!\d)")
_DIGITS = {"%Y": r"\d{4}", "%j": r"\d{3}", **dict.fromkeys(("%y", "%m", "%d", "%H", "%M", "%S"), r"\d\d")}


def assumed_run_time(
    path: Path, first_s: int, last_s: int, source: NwpSource, described_as: str = ""
) -> tuple[int | None, str | None]:
    """Return the run time in seconds, or None for a reanalysis; and what the user must be told was assumed.

    >>> assumed_run_time(Path("model_1970010206.nc"), 31 * 3600, 40 * 3600, NwpSource(path="*.nc"))[0] / 3600
    30.0
    """
    if source.reanalysis:
        return None, None
    if source.run_time:
        run = _from_setting(path, source.run_time)
        if run > first_s:
            raise MeltemiError("run_time gives a time after the file's first values. Correct run_time.")
        return run, None
    is_long = last_s - first_s > LONGEST_RUN_S
    if source.reanalysis is None and (is_long or REANALYSIS_MARKS.search(f"{path.name} {described_as}")):
        return None, None
    if is_long:
        raise MeltemiError(
            "it states no run time and is too long to be one run. Give the run times, or set reanalysis."
        )
    for match in _IN_NAME.finditer(path.name):
        year, month, day, hour, minute = (int(part or 0) for part in match.groups())
        try:
            run = int(datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp())
        except ValueError:
            continue
        if 0 <= first_s - run <= LONGEST_RUN_S:
            return (
                run,
                "no run time is stated, so the time in the file's name is assumed. If that is wrong, set run_time.",
            )
    return first_s, "no run time is stated, so the first valid time is assumed. If that is wrong, set run_time."


def _from_setting(path: Path, setting: str) -> int:
    if "%" not in setting:
        return int(parse_time(setting).timestamp())
    pattern = "".join(_DIGITS.get(part, re.escape(part)) for part in re.split(r"(%.)", setting))
    for text in reversed(re.findall(pattern, path.as_posix())):
        try:
            return int(datetime.strptime(text, setting).replace(tzinfo=UTC).timestamp())
        except (ValueError, re.error):
            continue
    raise MeltemiError(f"its path holds no time like {setting!r}. Correct run_time.")
