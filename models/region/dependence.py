"""How the errors of several assets go together."""

from collections.abc import Sequence

import numpy as np

from data_contracts.arrays import Floats
from data_contracts.tables import Kind

# Until it is measured, between two wind farms or two solar plants. Between assets of different kinds it is 0.
USUAL_CORRELATION = 0.35
_PRIOR_ERRORS = 200
# Under this share of its capacity a solar plant's errors are left out: they would hide what goes together by day.
LOW_SUN_SHARE = 0.1


def error_correlation(errors: Floats, kinds: Sequence[Kind]) -> Floats:
    """From [asset, case] with NaN. Pairs with few cases in common lean on the measured pairs of their kind."""
    known = np.isfinite(errors).astype(float)
    means = np.nansum(errors, axis=1) / np.maximum(known.sum(axis=1), 1)
    centred = np.nan_to_num(errors - means[:, None])
    shared, squares = known @ known.T, centred**2 @ known.T
    measured = centred @ centred.T / np.sqrt(np.maximum(squares * squares.T, 1e-24))
    trust = shared / (shared + _PRIOR_ERRORS)
    correlation = trust * measured
    for alike in (np.isin(kinds, ["farm", "region"]), np.isin(kinds, ["solar"])):
        pairs = np.outer(alike, alike) & ~np.eye(len(errors), dtype=bool)
        usual = (USUAL_CORRELATION / 4 + (trust * measured)[pairs].sum()) / (1 / 4 + trust[pairs].sum())
        correlation += (1 - trust) * usual * pairs
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)


def correlation_root(correlation: Floats) -> Floats:
    """A matrix that gives independent normal draws this correlation, or the nearest that is possible."""
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 1e-9)) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))
