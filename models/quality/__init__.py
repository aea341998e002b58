"""What is wrong with measurements, and from when that could be known.

Every test looks back a bounded time and flags back a bounded time, so the end of a series can be flagged again
without its beginning, with the same result.
"""
