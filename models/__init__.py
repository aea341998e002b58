"""Pure numerics, and the replay of models through time. Start with `pipeline.py` and `registry.py`."""
