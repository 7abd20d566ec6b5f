"""The trend of a series, and its error."""
