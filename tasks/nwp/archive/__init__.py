"""Zarr stores as weather sources: opening them, cutting out the sites, and keeping in step with them."""
