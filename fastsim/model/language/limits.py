"""Limits on a model's size. Each is far above real use, and is checked before the work that it bounds."""

LONGEST_FILE = 20_000_000  # characters
LARGEST_ARRAY = 100_000  # elements
MAX_ELEMENTS = 5_000_000  # of all declared names
HIGHEST_ORDER = 1000  # of one smooth or delay
MAX_STAGES = 100_000  # of all smooths and delays
