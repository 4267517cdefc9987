"""What Numba kernels are written with. The kernels themselves sit in their stages."""
