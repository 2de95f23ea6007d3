"""The tasks of a fit, and where they run."""
