"""The `[operations]` table. None of its keys changes a forecast's numbers."""

from datetime import timedelta
from typing import Literal
from urllib.parse import urlsplit

from pydantic import field_validator

from data_contracts.project.scada import Share
from data_contracts.project.section import Duration, Section

SHORTEST_RETENTION = timedelta(days=2)


class Operations(Section):
    # How long `serve` waits after a scheduled time, for the last measurements to come in.
    grace: Duration = timedelta(0)
    # How far back `serve` publishes the issues that it missed.
    catch_up: Duration = timedelta(days=7)
    # For one asset in one stage, or one portion of input files. A backfill's get six times as long.
    time_limit: Duration = timedelta(minutes=10)
    # The project's own store, as a folder or a bucket's URL. By default it is "store".
    store: str | None = None
    deliver_to: str | None = None
    deliver_as: Literal["csv", "nc", "parquet"] = "csv"
    webhook: str | None = None
    # Checkpoints, fits and Prefect's flow runs older than this are removed. By default all are kept.
    retention: Duration | None = None
    # The share of an issue's forecasts that may lack an input before the forecasts' contract is broken.
    max_degraded_share: Share = 0.5

    @field_validator("store", "deliver_to")
    @classmethod
    def _a_folder(cls, folder: str | None) -> str | None:
        if folder is not None and (not folder.strip() or "\0" in folder):
            raise ValueError('name a folder, like "outbox" or "s3://bucket/outbox".')
        return folder

    @field_validator("webhook")
    @classmethod
    def _a_web_address(cls, url: str | None) -> str | None:
        # The message leaves the value out, since such addresses often hold a secret.
        if url is not None and not (urlsplit(url).scheme in ("http", "https") and urlsplit(url).hostname):
            raise ValueError("give an address that starts with http:// or https://.")
        return url

    @field_validator("time_limit")
    @classmethod
    def _not_zero(cls, limit: timedelta) -> timedelta:
        if not limit:
            raise ValueError('give a time above zero, like "10min".')
        return limit

    @field_validator("retention")
    @classmethod
    def _long_enough(cls, retention: timedelta | None) -> timedelta | None:
        if retention is not None and retention < SHORTEST_RETENTION:
            raise ValueError(f'keep at least {SHORTEST_RETENTION.days}d, like "60d".')
        return retention
