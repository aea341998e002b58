"""The forecasting systems of the five papers."""
