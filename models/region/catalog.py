"""The models of a region."""

from models.catalog import Catalog

CATALOGS = (
    Catalog("region", members={"upscale_linear": "models.region.linear:LinearUpscaling"}, defaults=("upscale_linear",)),
)
