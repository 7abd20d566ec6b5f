"""The papers' estimators of change, equation by equation."""
