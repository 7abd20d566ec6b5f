"""Terrain models, and what is read off them."""
