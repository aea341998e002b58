"""Wind-power and load forecasts with calibrated intervals."""
