"""`vendor`: someone else's forecast, as it was known at each issue."""

import numpy as np

from data_contracts.tables import VENDOR_SOURCE
from models.replay.model import Forecast, Model
from models.replay.view import AsOfView


class Vendor(Model):
    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        capacity_mw = view.planned_mw()
        power_mw = view.weather("power_mw", VENDOR_SOURCE, self.config.asset)
        return Forecast(power_mw / np.where(capacity_mw > 0, capacity_mw, np.nan))
