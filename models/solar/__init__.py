"""Solar plants: the sun, a plant's physics, its references, and the members that learn on top of them."""
