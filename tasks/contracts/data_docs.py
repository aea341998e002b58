"""Great Expectations' Data Docs for every contract, built from the store on request."""

import shutil
import tempfile
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from tasks.contracts.forecasts import forecast_batch
from tasks.contracts.history import read_breaches
from tasks.contracts.runner import Batch, expectation_of, library, new_context
from tasks.contracts.tables import joined, source_columns, stored_inputs
from tasks.contracts.verdicts import read_verdicts
from tasks.nwp.manifest import WeatherManifest
from tasks.outputs.delivery import issue_rows
from tasks.store import Store
from tasks.store.seconds import as_times

_MARK = ".meltemi-data-docs"
# For each input, the latest. A page takes the library a good part of a second.
_MOST_PERIODS = 20


def write_data_docs(project: Project, store: Store, folder: Path) -> Path:
    """The site's first page. An earlier site in `folder` is replaced; any other contents are refused."""
    if folder.exists() and not (folder / _MARK).exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise MeltemiError(f"{folder} holds other files. Choose an empty folder.")
    if not (batches := [batch for batch in _batches(project, store) if len(batch.rows)]):
        raise MeltemiError("The store holds nothing to validate yet. Run `meltemi run` or `meltemi backfill` first.")
    with tempfile.TemporaryDirectory(prefix="meltemi-") as scratch:
        _build(batches, Path(scratch))
        (Path(scratch) / _MARK).touch()
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(scratch, folder)
    folder.chmod(0o755)
    return folder / "index.html"


def _batches(project: Project, store: Store) -> list[Batch]:
    """Return each input's trailing window, and before it the worst window of each period that broke its contract."""
    inputs, verdicts = stored_inputs(project, store), read_verdicts(store)
    breaches, batches = read_breaches(store, (verdict.subject for verdict in verdicts)), []
    for subject in dict.fromkeys(each.subject for each in inputs):
        own = [each for each in inputs if each.subject == subject]
        past = [each for each in breaches if each.subject == subject][-_MOST_PERIODS:]
        # A run's name is a folder's name too.
        ends = {f"{each.period.replace(':', '')} - rows {each.fault}": each.end_s for each in past}
        manifest = WeatherManifest.load(store, own[0].name) if own[0].site is not None else None
        last_s = max([*(each.last_s() or 0 for each in own), *(manifest.lacking if manifest else ())])
        for name, end_s in (ends | {"latest": last_s}).items():
            if manifest:
                columns = source_columns(own[0].suite, own, manifest, end_s)
            else:
                columns = joined(own[0].between(end_s - own[0].window_s, end_s))
            rows = pd.DataFrame(columns).assign(time=as_times(columns["time"]))
            batches.append(Batch(subject, name, own[0].suite, rows, datetime.fromtimestamp(end_s, UTC)))
    if newest := max(filter(None, (store.forecasts(asset).latest_issue() for asset in project.assets)), default=None):
        batches.append(forecast_batch(project, issue_rows(project, store, newest), newest))
    return batches


def _build(batches: Sequence[Batch], folder: Path) -> None:
    with library() as gx:
        context = new_context(gx)
        backend = {"class_name": "TupleFilesystemStoreBackend", "base_directory": str(folder)}
        site = {"class_name": "SiteBuilder", "store_backend": backend, "show_how_to_buttons": False}
        context.add_data_docs_site("meltemi", site | {"site_index_builder": {"class_name": "DefaultSiteIndexBuilder"}})
        source = context.data_sources.add_pandas("meltemi")
        checks = {}
        for batch in batches:
            # The library reads a dot in a name as a folder.
            if (name := batch.subject.replace(".", " ")) not in checks:
                rules = [expectation_of(gx, rule, mostly=1 - rule.tolerated) for rule in batch.suite.rules]
                suite = context.suites.add(gx.ExpectationSuite(name, rules))
                data = source.add_dataframe_asset(name).add_batch_definition_whole_dataframe("rows")
                definition = gx.ValidationDefinition(name=name, data=data, suite=suite)
                checks[name] = context.validation_definitions.add(definition)
            run_id = gx.RunIdentifier(run_name=batch.name, run_time=batch.as_of)
            checks[name].run(batch_parameters={"dataframe": batch.rows}, run_id=run_id)
        context.build_data_docs()
