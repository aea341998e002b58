"""Learners that several models share: networks, boosted trees, fuzzy systems and searches."""
