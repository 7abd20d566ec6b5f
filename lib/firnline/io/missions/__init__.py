"""The missions' own products."""
