"""From farms to regions."""
