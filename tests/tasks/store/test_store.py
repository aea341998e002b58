import json

import pandas as pd
import pytest

from data_contracts.errors import MeltemiError
from tasks.store import FORMAT_VERSION, Store, StoreBusyError
from tests.made_up import HOUR, Scratch, day, measurement_rows

POWER = pd.Series(1.0, pd.date_range(day(25), day(35), freq="h"))


def test_a_store_from_a_newer_version_is_refused(tmp_path):
    scratch = Scratch.farm(tmp_path)
    (scratch.store.root / "store.json").write_text(json.dumps({"format": FORMAT_VERSION + 1}))
    with pytest.raises(MeltemiError, match="newer Meltemi"):
        Store.open(scratch.project)


def test_a_folder_of_other_files_is_not_taken_for_a_store(tmp_path):
    with pytest.raises(MeltemiError, match="holds files but no store"):
        Store.open(Scratch.farm(tmp_path).project, tmp_path)


def test_a_second_writer_is_refused_until_the_first_is_done(tmp_path):
    store = Scratch.farm(tmp_path).store
    with store.writing(), pytest.raises(StoreBusyError, match="Another meltemi"), Store(store.root).writing():
        pass
    with store.writing():
        assert store.measurements("a").write(measurement_rows(POWER))


def test_a_series_notes_how_far_back_a_correction_reaches(tmp_path):
    series = Scratch.farm(tmp_path).measured(POWER).store.measurements("a")
    series.change_note.unlink()
    assert not series.write(measurement_rows(POWER)) and not series.change_note.exists()

    corrected = POWER.mask(POWER.index == day(30) + HOUR, 2.0)
    assert series.write(measurement_rows(corrected))
    assert json.loads(series.change_note.read_text()) == (day(30) + HOUR).timestamp()
    assert series.read().power_mw.tolist() == corrected.tolist() and len(series.files()) == 2


def test_a_flag_raised_later_reaches_back_only_to_when_it_was_raised(tmp_path):
    series = Scratch.farm(tmp_path).measured(POWER).store.measurements("a")
    series.change_note.unlink()
    rows = series.read()
    rows.loc[10, ["flags", "flagged_at"]] = 1, day(28)
    assert series.write(rows) and json.loads(series.change_note.read_text()) == day(28).timestamp()


def test_dropped_rows_reach_back_to_the_first_of_them(tmp_path):
    series = Scratch.farm(tmp_path).measured(POWER).store.measurements("a")
    series.change_note.unlink()
    assert series.write(measurement_rows(POWER[day(26) : day(28)]), replace_from=day(26))
    assert json.loads(series.change_note.read_text()) == (day(28) + HOUR).timestamp()
    assert series.span() == (day(25), day(28)) and len(series.files()) == 1


@pytest.mark.parametrize("site", ["../up", "a/b", "..", "C:\\x", "Größe 1"])
def test_a_name_from_a_file_stays_one_folder(tmp_path, site):
    store = Scratch.farm(tmp_path).store
    folder = store.weather("nwp", site).folder
    folder.mkdir(parents=True)
    assert folder.resolve().parent == (store.root / "weather" / "nwp").resolve() and store.sites("nwp") == [site]
