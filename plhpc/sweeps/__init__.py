"""Simulation studies: scenarios, their replicates, and how well each method does in them.

`spec` reads a sweep, whose `grid` gives the scenarios, and `validation` checks each one.
`simulation` draws a data set from a `population`, `batches` fits many, and `running` sends those to
workers. `record` and `replicates` store them, `performance` judges them, and `report` shows that.
"""
