"""The as-of view, the model protocol, and the replay that steps models through time."""
