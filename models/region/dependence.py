"""How the errors of several assets go together."""

from collections.abc import Sequence

import numpy as np

from data_contracts.arrays import Floats

# Until it is measured: between two farms of a region, and between wind and a load.
USUAL_CORRELATION = 0.35
_PRIOR_ERRORS = 200


def error_correlation(errors: Floats, is_wind: Sequence[bool]) -> Floats:
    """From [asset, case] with NaN. Pairs with few cases in common lean on the mean of the measured pairs."""
    known = np.isfinite(errors).astype(float)
    means = np.nansum(errors, axis=1) / np.maximum(known.sum(axis=1), 1)
    centred = np.nan_to_num(errors - means[:, None])
    shared, squares = known @ known.T, centred**2 @ known.T
    measured = centred @ centred.T / np.sqrt(np.maximum(squares * squares.T, 1e-24))
    trust = shared / (shared + _PRIOR_ERRORS)
    winds = np.outer(is_wind, is_wind) & ~np.eye(len(errors), dtype=bool)
    usual = (USUAL_CORRELATION / 4 + (trust * measured)[winds].sum()) / (1 / 4 + trust[winds].sum())
    correlation = trust * measured + (1 - trust) * usual * winds
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)


def correlation_root(correlation: Floats) -> Floats:
    """A matrix that gives independent normal draws this correlation, or the nearest that is possible."""
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 1e-9)) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))
