"""Measurements of accuracy and speed. Run each as `python -m benchmarks.NAME`; docs/benchmarks.md lists them."""

import os

# Work is spread over processes, as under the `meltemi` command.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
