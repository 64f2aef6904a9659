"""Operators and filters: thin wrappers over Numba kernels, which compile or load on import."""
