"""Fits on tables with categories, in which a constant may have a value for each level."""
