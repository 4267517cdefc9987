"""What a run asks of its workers, and how they do it."""
