"""CF netCDF, and the dialects of ERA5, WRF and MET Norway, through xarray."""
