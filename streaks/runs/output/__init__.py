"""What a run hands on: its tables, its report and its events."""
