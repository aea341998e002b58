"""Decisions from the published forecasts. They only read the store."""
