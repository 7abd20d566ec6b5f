"""Numerical tools that know nothing of altimetry: neighbours, least squares, robust scale and tiles."""
