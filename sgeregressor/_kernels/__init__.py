"""Numba kernels. They see arrays alone, allocate nothing and release the GIL."""
