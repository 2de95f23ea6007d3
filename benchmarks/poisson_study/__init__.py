"""The simulation study of the Poisson pairs paper."""
