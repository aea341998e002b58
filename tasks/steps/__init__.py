"""The flows' steps: thin Prefect tasks over the plain functions of the other packages."""
