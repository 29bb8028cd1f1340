"""The fitters behind ``fit_distribution``, one module for each method."""
