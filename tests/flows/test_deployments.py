import configparser
import re
import shlex
from typing import get_args

import yaml

from meltemi.cli import group
from tasks.monitoring.alarms import AlarmKind
from tasks.monitoring.webhook import WEBHOOK_VARIABLE
from tests.commands import ISLAND, PROGRAM, prefect_records
from tests.conftest import CHECKOUT

FOLDER = CHECKOUT / "deployments"


def test_a_prefect_worker_runs_a_backfill_from_prefect_yaml(command, prefect_api, tmp_path):
    ISLAND.write(tmp_path)
    options = {"program": PROGRAM.with_name("prefect"), "environment": {"MELTEMI_PROJECT": str(tmp_path)}}
    (tmp_path / "prefect.yaml").write_text((FOLDER / "prefect.yaml").read_text())
    command("work-pool create meltemi --type process", **options)
    command("--no-prompt deploy --all", **options)
    assert {"scheduled", "on-request", "search"} <= {
        each["name"] for each in prefect_records(prefect_api, "deployments")
    }
    command("deployment run meltemi-backfill/on-request -p start=2025-03-08T00:00Z -p end=2025-03-08T00:00Z", **options)
    command("worker start --pool meltemi --run-once", **options)
    assert command.published()["asset"].nunique() == 3


def test_prefect_yaml_is_what_the_one_definition_gives(command, tmp_path):
    (tmp_path / "meltemi.toml").write_text("[farms.a]\ncapacity_mw = 1")
    assert command("deployments") == (FOLDER / "prefect.yaml").read_text()


def test_the_unit_and_the_compose_file_call_the_command_rightly():
    unit = configparser.ConfigParser()
    unit.read(FOLDER / "meltemi.service")
    services = yaml.safe_load((FOLDER / "compose.yaml").read_text())["services"]
    for line in (unit["Service"]["ExecStart"], services["serve"]["command"]):
        _, name, *arguments = shlex.split(line)
        assert group.get_command(None, name).make_context(name, arguments).params["port"] == 8420
    assert all(set(service.get("depends_on", ())) <= set(services) for service in services.values())
    assert all(port.startswith("127.0.0.1:") for service in services.values() for port in service.get("ports", ()))


def test_compose_builds_once_passes_the_webhook_and_guards_prefect():
    services = yaml.safe_load((FOLDER / "compose.yaml").read_text())["services"]
    assert [name for name, service in services.items() if "build" in service] == ["prefect"]
    assert all(service["stop_grace_period"] == "60s" for service in services.values())
    assert all(WEBHOOK_VARIABLE in services[name]["environment"] for name in ("serve", "worker"))
    assert "--memory-limit" in services["dask-worker"]["command"]
    prefect = services["prefect"]["environment"]
    # With ":?", compose refuses to start without a value.
    assert prefect["PREFECT_SERVER_API_AUTH_STRING"] == "${MELTEMI_CREDENTIAL:?}"
    assert "*" not in prefect["PREFECT_SERVER_CORS_ALLOWED_ORIGINS"]


def test_the_unit_neither_locks_nor_hides_an_outside_delivery_folder():
    unit = configparser.ConfigParser()
    unit.read(FOLDER / "meltemi.service")
    assert unit["Service"]["ProtectSystem"] == "full"
    assert not {"privatetmp", "protecthome", "dynamicuser"} & set(unit["Service"])


def test_the_image_copies_what_exists():
    copied = re.findall(r"^COPY (.+) \S+$", (FOLDER / "Dockerfile").read_text(), re.MULTILINE)
    assert len(copied) > 5 and all((CHECKOUT / name).exists() for names in copied for name in names.split())


def test_the_runbook_has_an_entry_for_each_alarm():
    headings = re.findall(r"^## `(\w+)`", (CHECKOUT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert sorted(headings) == sorted(get_args(AlarmKind))
