"""The physics: pure array functions and compiled kernels, in SI units."""
