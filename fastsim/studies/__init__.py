"""Questions that are answered by calling the solver again and again."""
