"""Small helpers that every stage may use, and that import nothing else of streaks."""
