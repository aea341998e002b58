"""The weather that Meltemi downloads. Each feed's module has a `FEED`, of the shape that `feed.py` gives."""
