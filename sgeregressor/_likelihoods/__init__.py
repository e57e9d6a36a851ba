"""What the rows say about a formula, under each loss and each kind of noise."""
