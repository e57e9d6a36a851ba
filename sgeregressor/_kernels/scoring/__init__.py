"""Score programs: evaluate them, fit their constants, and measure their loss."""
