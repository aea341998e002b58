"""What data must look like: the project file, table schemas, flags and Great Expectations suites."""
