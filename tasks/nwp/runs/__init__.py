"""From what the readers hand on to whole runs in the store."""
