"""Simulation studies: scenarios, their replicates, and how well each method does in them.

`spec` reads a sweep, whose `grid` gives the scenarios, and `pilot` tries each one out. `simulation`
draws a data set from a `population`, `batches` fits many, and `running` sends those to workers.
"""
