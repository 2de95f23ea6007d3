"""From a table in any order to checked rows, sorted by subject."""
