"""The public functions. Each checks its input, calls the methods, and warns of what is amiss."""
