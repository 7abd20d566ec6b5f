"""Change summed over basins.

`mean_rate` averages a map's rates over an outline, `series` does so for its monthly heights, and `sums` joins
the two into tables of dh/dt, volume and mass.
"""
