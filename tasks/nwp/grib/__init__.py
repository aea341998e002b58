"""GRIB 1 and 2, through cfgrib's message layer."""
