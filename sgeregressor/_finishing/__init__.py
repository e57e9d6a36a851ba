"""From the search's best programs to the front of finished formulas, and the choice among them."""
