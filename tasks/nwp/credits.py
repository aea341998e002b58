"""The credit that the providers of a project's weather ask for."""

from data_contracts.project import Project
from tasks.nwp.archive.ingest import archive_credit
from tasks.nwp.feeds.catalog import credit
from tasks.nwp.locations import is_zarr
from tasks.store import Store


def weather_credits(project: Project, store: Store | None) -> list[str]:
    """Return each credit once, as plain text. No host is asked."""
    found = []
    for name, source in project.nwp.items():
        if required := credit(source):
            found.append(f"{required.text} {required.url}")
        elif store and is_zarr(project.folder, source.path):
            found.append(archive_credit(store, name))
    return [text for text in dict.fromkeys(found) if text]
