"""Operators and filters, as thin wrappers over Numba kernels. Importing one compiles or loads it."""
