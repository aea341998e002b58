import errno
import os
import tempfile

import pytest

from tasks.monitoring.checking import check_delivery, check_project
from tasks.store import Store
from tasks.store.project_file import load_project

PROJECT = '[farms.ridge]\ncapacity_mw = 10\nlatitude = 37\nlongitude = 25\n[operations]\ndeliver_to = "{}"\n'


def project_with(folder, deliver_to):
    (folder / "meltemi.toml").write_text(PROJECT.format(deliver_to))
    return load_project(folder)


def test_a_folder_that_can_be_made_passes_and_nothing_is_left(tmp_path):
    project = project_with(tmp_path, "out/box")
    assert check_delivery(project, Store(tmp_path / "store")) == []
    assert [path.name for path in tmp_path.iterdir()] == ["meltemi.toml"]


@pytest.mark.parametrize(
    ("deliver_to", "said"),
    [
        ("meltemi.toml/out", "Not a directory"),
        ("unmounted/out", "No such file"),
        ("store/out", "inside the store"),
        ("~nobody-by-this-name/out", "no known home"),
    ],
)
def test_check_reports_a_folder_that_cannot_take_the_issues(tmp_path, deliver_to, said):
    (tmp_path / "unmounted").symlink_to(tmp_path / "gone")
    findings = check_project(project_with(tmp_path, deliver_to), None)
    [finding] = [each for each in findings if each.subject == "operations.deliver_to"]
    assert finding.level == "fault" and said in finding.message


def test_a_trial_store_needs_no_folder(tmp_path):
    assert check_delivery(project_with(tmp_path, "meltemi.toml/out"), Store(tmp_path / "trial")) == []


def test_a_read_only_file_system_names_the_cure_under_systemd(tmp_path, monkeypatch):
    def read_only(**_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(tempfile, "TemporaryFile", read_only)
    [finding] = check_delivery(project_with(tmp_path, "outbox"), Store(tmp_path / "store"))
    assert str(tmp_path / "outbox") in finding.message and "ReadWritePaths" in finding.message
