"""Joint models with a time to an event: speed, prediction, and bias under another model."""
