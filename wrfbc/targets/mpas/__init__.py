"""MPAS-Atmosphere, through init_atmosphere."""
