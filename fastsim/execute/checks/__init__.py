"""What is checked before and during a sweep: the equations, and the solver's error."""
