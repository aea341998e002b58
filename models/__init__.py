"""Pure numerics, and the replay of models through time."""
