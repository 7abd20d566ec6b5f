"""Change summed over basins.

`pieces` cuts the basins along the cells, `mean_rate` weights the measured pieces, `series` averages their monthly
heights, `rates` gives each basin its two rates and their errors, and `sums` makes tables of dh/dt, volume and mass.
"""
