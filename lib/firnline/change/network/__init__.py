"""The network adjustment of crossovers.

crossover_graph   the crossovers as arrays, with the passes and measurements that each is made of
adjustment        the rounds of fitting and editing; start here
fit               one fit: its terms, its variances and its covariance
editing           the outlier screen and edit, and the weight of each area
mixed_model       generalised least squares with a random offset for each pass
components        the variances of the noise and of the offsets
"""
