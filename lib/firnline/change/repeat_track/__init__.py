"""Elevation change along repeated lines.

`profiles` puts each track's heights at common places, `screening` removes blunders and cloud tops, `relief` measures
how the surface varies, `place_fit` separates that from change, and `estimate` runs these tile by tile.
"""
