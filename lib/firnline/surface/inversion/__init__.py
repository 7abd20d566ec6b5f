"""Brisset and Rémy's total inverse method."""
