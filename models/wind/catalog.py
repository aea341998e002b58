"""What a farm runs by default."""

from models.catalog import Catalog

DEFAULT_INTERVALS = "recent_errors"

CATALOGS = (Catalog("farm", defaults=("wppt",), stand_ins=("wppt",)),)
