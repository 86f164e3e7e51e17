"""From what a user asks for (`schema`) to a checked `plan`: axes, result variables and blocks of runs."""
