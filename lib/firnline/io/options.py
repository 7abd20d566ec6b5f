"""The options that say how to read a user's files."""

TABLE_OPTIONS = ("columns", "time_units", "date_order", "decimal", "encoding")
"""Parameters that describe the user's files, and so do not apply to an earlier step's product."""
