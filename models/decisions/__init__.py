"""From published quantiles to what an operator or a trader does."""
