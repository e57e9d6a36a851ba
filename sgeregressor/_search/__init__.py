"""The search in plain Python: generations, islands, budget and the final choice."""
