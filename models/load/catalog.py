"""The models of a load."""

from models.catalog import Catalog

CATALOGS = (Catalog("load"),)
