"""The models of a region, and of a system's net load."""

from models.catalog import Catalog

CATALOGS = (
    Catalog(
        "region",
        members={
            "upscale_sum": "models.region.summed:Summed",
            "upscale_wppt": "models.region.wppt:WpptUpscaling",
            "upscale_linear": "models.region.linear:LinearUpscaling",
            "upscale_fuzzy": "models.region.fuzzy:FuzzyUpscaling",
            "upscale_boosted": "models.region.learned:BoostedUpscaling",
            "upscale_neural": "models.region.learned:NeuralUpscaling",
        },
        defaults=("upscale_neural", "upscale_boosted", "upscale_linear", "upscale_wppt", "upscale_sum"),
        without_meter=("upscale_sum",),
        stand_ins=("upscale_sum",),
        stages={"local": "models.region.references:Local"},
    ),
    Catalog("system", members={"net_load": "models.region.summed:Summed"}, without_meter=("net_load",)),
)
