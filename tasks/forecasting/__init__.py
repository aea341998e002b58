"""Forecasting from a store: `planning` cuts the issues into jobs, and `jobs` has each stage's work on one of them."""
