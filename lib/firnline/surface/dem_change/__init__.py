"""Change between terrain models."""
