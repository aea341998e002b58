"""The free ECMWF and GFS feeds. A provider is one small module of the shape that `provider.py` gives."""
