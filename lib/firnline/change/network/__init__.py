"""The network adjustment of crossovers."""
