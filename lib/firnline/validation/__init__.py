"""Tests of the error bars: coverage in simulation, Monte Carlo and split halves."""
