"""From a forecast to calibrated quantiles."""
