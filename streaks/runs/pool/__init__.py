"""Where a run's tasks are done: in local processes or on a cluster."""
