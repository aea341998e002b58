"""Scores of forecasts against measurements."""
