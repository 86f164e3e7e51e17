"""Selections, sensitivity indices and exports. They need only a Dataset."""
