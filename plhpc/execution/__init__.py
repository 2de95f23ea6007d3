"""Runs graphs of tasks, here or on workers. It knows no model, result or report."""
