"""Speed as ratios within one run, at measured error. Run `python -m benchmarks` from the checkout."""
