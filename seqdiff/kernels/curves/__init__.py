"""Kernels for yield curves. Lanes are sets of parameters, particles or chains."""
