"""From a target power to a number of subjects."""
