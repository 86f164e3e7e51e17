"""Statistics across runs, taken a piece at a time. `reduction.py` is the way in."""
