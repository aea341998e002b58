"""Measurements, from operators' exports to flagged series."""
