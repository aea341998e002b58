"""The ways to put intervals around a forecast."""

from models.catalog import Catalog

DEFAULT_INTERVALS = "calibrated"

CATALOGS = (
    Catalog(
        interval_methods={
            "calibrated": "models.uncertainty.calibration:Calibrated",
            "recent_errors": "models.uncertainty.recent_errors:RecentErrors",
            "gaussian": "models.uncertainty.resampling:Gaussian",
            "resampling": "models.uncertainty.resampling:Resampling",
            "adapted_resampling": "models.uncertainty.resampling:AdaptedResampling",
            "opinion_pool": "models.uncertainty.resampling:OpinionPool",
            "quantile_regression": "models.uncertainty.regression:QuantileRegression",
            "ensemble": "models.uncertainty.ensemble:Ensemble",
        },
        stages={
            "relevelled": "models.uncertainty.calibration:Relevelled",
            "regressed": "models.uncertainty.regression:Regressed",
            "ensemble_shape": "models.uncertainty.ensemble:EnsembleShape",
        },
    ),
)
