"""This version beside the first release, on real and simulated jobs."""
