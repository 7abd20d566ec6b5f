"""One series for a whole region: its mean over the area, from any geometry of tracks.

area          the ground that a series is the mean over
choice        between the crossovers and the surface fit; start here
area_mean     from the change where the data lie to the mean over that ground
unevenness    how change differs from place to place, as a Gaussian process
visits        heights reduced to one level for each overflight of each small patch
visit_editing which of those levels to keep
surface_fit   the adjustment of those levels, which stands in for the network where crossovers are few
patch_model   its algebra
smoothing     the smoothed curve through a series
anomaly       a series about its own mean, and the numbers that rest on many of its epochs
"""
