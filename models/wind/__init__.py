"""Forecasting a wind farm's power."""
