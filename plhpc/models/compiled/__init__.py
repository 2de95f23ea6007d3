"""What compiled kernels are built from. Importing a module here loads Numba, so import it late."""
