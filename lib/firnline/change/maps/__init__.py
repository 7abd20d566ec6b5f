"""Maps of dh/dt."""
