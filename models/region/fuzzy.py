"""`upscale_fuzzy`: a fuzzy-neural network from the reference farms to the region (Nielsen 2006, section 8.2)."""

import numpy as np

from data_contracts.arrays import Floats
from models.learning.fuzzy_member import FuzzyMember, stacked_inputs
from models.learning.search import Genes
from models.region.references import References, area_wind
from models.replay.view import AsOfView, TrainingBatch
from models.wind.features import clock_columns, closeness


class FuzzyUpscaling(FuzzyMember):
    """Maps the reference farms' forecast to the region with fuzzy rules.

    >>> from models.scores.example import rmse
    >>> rmse("upscale_fuzzy", "region"), rmse("climatology", "region")
    (0.06, 0.23)
    """

    name = "upscale_fuzzy"
    genes = {
        "local": (2, 1, 4),
        "area_speed": (3, 0, 4),
        "east": (2, 0, 3),
        "north": (2, 0, 3),
        "closeness": (2, 0, 3),
        "last_power": (1, 0, 2),
        "hour_sin": (1, 0, 2),
        "hour_cos": (1, 0, 2),
    }

    def fit_with(self, history: TrainingBatch, genes: Genes) -> None:
        self.references = References(history)
        super().fit_with(history, genes)

    def _inputs(self, view: AsOfView) -> Floats:
        return np.concatenate([self.references.local(view)[..., None], view.cached(_regional_inputs)], axis=-1)


def _regional_inputs(view: AsOfView) -> Floats:
    (speed, direction), near, clock = area_wind(view), closeness(view, 5), clock_columns(view, seasons=False)
    angle, last = np.radians(direction), np.nan_to_num(near * view.latest())
    return stacked_inputs(view, speed, np.sin(angle), np.cos(angle), near, last, clock["day_sin"], clock["day_cos"])
