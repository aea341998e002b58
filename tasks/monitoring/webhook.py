"""Telling a webhook of alarms. Its address often holds a secret, so no message repeats it."""

import os
import time
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from urllib.parse import urlsplit

from data_contracts.project import Project
from tasks.monitoring.alarms import Alarm
from tasks.runtime.access import is_loopback
from tasks.store import Store

WEBHOOK_VARIABLE = "MELTEMI_WEBHOOK"
_ANSWER_LIMIT_S = 5
_PAUSES_S = (0, 1, 3)
_MOST_LINES = 20


def call_webhook(project: Project, store: Store, raised: Sequence[Alarm], cleared: Sequence[Alarm] = ()) -> str | None:
    """Send one POST for all the changes, and return why it failed, if it did."""
    url = os.environ.get(WEBHOOK_VARIABLE) or project.operations.webhook
    if not url or not (raised or cleared) or store.is_trial(project):
        return None
    import httpx

    body, cause = _body(project, raised, cleared), ""
    for pause_s in _PAUSES_S:
        time.sleep(pause_s)
        try:
            by_proxy = not is_loopback(urlsplit(url).hostname or "")
            # Streamed, since the answer's body is of no use and could be endless.
            with httpx.stream("POST", url, json=body, timeout=_ANSWER_LIMIT_S, trust_env=by_proxy) as answer:
                if answer.is_success:
                    return None
                cause = f"status {answer.status_code}"
                if not answer.is_server_error:
                    break
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            cause = type(error).__name__
    return f"The webhook did not take the alarms ({cause}). Check its address."


def _body(project: Project, raised: Sequence[Alarm], cleared: Sequence[Alarm]) -> dict[str, object]:
    lines = [f"{alarm.kind} {alarm.subject}: {alarm.message}" for alarm in raised]
    lines += [f"cleared: {alarm.kind} {alarm.subject}" for alarm in cleared]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES} more"]
    # Chat services read what stands between angle brackets as a link or a call to everyone.
    text = "\n".join([f"Meltemi, {project.folder.name}", *lines]).replace("<", "&lt;").replace(">", "&gt;")
    return {
        "text": text,
        "project": project.folder.name,
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "raised": [asdict(alarm) | {"critical": alarm.critical} for alarm in raised],
        "cleared": [asdict(alarm) | {"critical": alarm.critical} for alarm in cleared],
    }
