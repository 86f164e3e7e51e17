"""From results to answers: sensitivity, fits, plots and exports."""
