"""What every layer shares: array layouts, errors and limits."""
