"""The evolutionary search: generations, islands, survival, threads and the budget."""
