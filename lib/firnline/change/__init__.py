"""Elevation change: series, trends, maps of dh/dt and basins."""
