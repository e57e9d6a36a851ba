"""Formulas as plain data, with their readers and exports."""
