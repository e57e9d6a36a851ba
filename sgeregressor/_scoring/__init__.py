"""Training rows and losses, and the Python side of the scoring kernel."""
