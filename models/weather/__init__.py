"""From a weather model's wind to the farm's."""
