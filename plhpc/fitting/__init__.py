"""One fit, from its job to its result: the data prepared, the graph built, and its tasks."""
