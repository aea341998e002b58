"""The ways to put intervals around a forecast."""

from models.catalog import Catalog

CATALOGS = (Catalog(interval_methods={"recent_errors": "models.uncertainty.recent_errors:RecentErrors"}),)
