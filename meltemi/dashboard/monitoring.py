"""`/health` and `/metrics`, for monitors."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest

from data_contracts.tables import STATUSES
from meltemi.dashboard.views import page_view
from tasks.monitoring.alarms import AlarmKind
from tasks.monitoring.health import Health

_STATES = ("ok", "warning", "critical")

router = APIRouter()


@dataclass(frozen=True)
class HealthAnswer(Health):
    synthetic: bool


@router.get("/health", responses={503: {"model": HealthAnswer}})
def health(request: Request, response: Response) -> HealthAnswer:
    """Freshness and alarms, as `meltemi status` gives them. The code is 503 while an alarm is critical."""
    view = page_view(request)
    response.status_code = 503 if view.health.state == "critical" else 200
    return HealthAnswer(**vars(view.health), synthetic=view.project.synthetic)


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(request: Request) -> Response:
    """The same for Prometheus."""
    view, registry = page_view(request), CollectorRegistry()
    health = view.health

    def gauge(name: str, about: str, labels: tuple[str, ...], samples: Mapping[Any, float]) -> None:
        if not samples:
            return
        metric = Gauge(f"meltemi_{name}", about, labels, registry=registry)
        for key, value in samples.items():
            (metric.labels(*key) if labels else metric).set(value)

    alarms = Counter(alarm.kind for alarm in health.alarms)
    issued = {(asset.name,): asset.latest_issue.timestamp() for asset in health.assets if asset.latest_issue}
    statuses = {(asset.name, status): asset.status == status for asset in health.assets for status in STATUSES}
    inputs = {(source.kind, source.name): source for source in health.inputs}
    ages = {key: 3600 * source.age_hours for key, source in inputs.items() if source.age_hours is not None}
    gauge("synthetic", "1 if the data are made up.", (), {(): view.project.synthetic})
    gauge("health", "0 ok, 1 warning, 2 critical.", (), {(): _STATES.index(health.state)})
    gauge("paused", "1 while publishing is paused in Prefect.", (), {(): health.paused_since is not None})
    gauge("alarms", "Alarms that are raised.", ("kind",), {(kind,): alarms[kind] for kind in get_args(AlarmKind)})
    gauge("latest_issue_timestamp_seconds", "The latest issue time.", ("asset",), issued)
    gauge("forecast_overdue", "1 if an issue is overdue.", ("asset",), {(a.name,): a.overdue for a in health.assets})
    gauge("forecast_status", "1 for the latest issue's worst status.", ("asset", "status"), statuses)
    gauge("input_age_seconds", "Age of the newest run or measurement.", ("kind", "name"), ages)
    gauge("input_stale", "1 if the input is stale.", ("kind", "name"), {key: s.stale for key, s in inputs.items()})
    if run := health.last_run:
        gauge("last_run_timestamp_seconds", "When the last run ended.", (), {(): run.finished_at.timestamp()})
        gauge("last_run_failed", "1 if the last run failed.", (), {(): run.failed})
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
