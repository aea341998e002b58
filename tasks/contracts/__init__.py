"""Running the Great Expectations suites, and keeping their verdicts."""
