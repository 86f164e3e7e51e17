"""Speed as ratios within one run, at measured error. Run `python -m benchmarks` from the checkout."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or scipy's stacked runs would get further threads
