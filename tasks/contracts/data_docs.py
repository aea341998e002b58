"""Great Expectations' Data Docs for every contract, built from the store on request."""

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from tasks.contracts.forecasts import forecast_batch
from tasks.contracts.measurements import stored_batch
from tasks.contracts.runner import Batch, expectation_of, library, new_context
from tasks.contracts.weather import weather_batch
from tasks.outputs.delivery import issue_rows
from tasks.scada.meter import meters
from tasks.store import Store

_MARK = ".meltemi-data-docs"


def write_data_docs(project: Project, store: Store, folder: Path) -> Path:
    """The site's first page. An earlier site in `folder` is replaced; any other contents are refused."""
    if folder.exists() and not (folder / _MARK).exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise MeltemiError(f"{folder} holds other files. Choose an empty folder.")
    if not (batches := [batch for batch in _batches(project, store) if len(batch.rows)]):
        raise MeltemiError("The store holds nothing to judge yet. Run `meltemi run` or `meltemi backfill` first.")
    with tempfile.TemporaryDirectory(prefix="meltemi-") as scratch:
        _build(batches, Path(scratch))
        (Path(scratch) / _MARK).touch()
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(scratch, folder)
    folder.chmod(0o755)
    return folder / "index.html"


def _batches(project: Project, store: Store) -> list[Batch]:
    step_s = int(project.forecast.step.total_seconds())
    batches = [weather_batch(store, name, source) for name, source in project.nwp.items()]
    batches += [stored_batch(store, meter, step_s) for meter in meters(project)]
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
        for batch in batches:
            # The library reads a dot in a name as a folder.
            name = batch.subject.replace(".", " ")
            rules = [expectation_of(gx, rule, mostly=1 - rule.tolerated) for rule in batch.suite.rules]
            suite = context.suites.add(gx.ExpectationSuite(name, rules))
            data = source.add_dataframe_asset(name).add_batch_definition_whole_dataframe("rows")
            check = context.validation_definitions.add(gx.ValidationDefinition(name=name, data=data, suite=suite))
            run_id = gx.RunIdentifier(run_name=name, run_time=batch.as_of)
            check.run(batch_parameters={"dataframe": batch.rows}, run_id=run_id)
        context.build_data_docs()
