"""The published forecast: the members blended, given intervals, and held down by outages and limits."""
