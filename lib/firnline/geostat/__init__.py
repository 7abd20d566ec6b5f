"""Spatial statistics: covariance, variograms, noise and kriging."""
