"""Watching the workers of a run, and deciding which jobs to start, replace or give up."""
