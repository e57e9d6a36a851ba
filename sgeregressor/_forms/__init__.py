"""The fitter of known forms, which needs no search and no starting values."""
