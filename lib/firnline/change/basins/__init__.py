"""Change summed over basins."""
