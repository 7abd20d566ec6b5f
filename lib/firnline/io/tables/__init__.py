"""Tables as people save them: from text, Parquet or a workbook to columns with known roles and units."""
