"""The correction of a change map for a radar's changing penetration into the snow. Its steps, in order:

- `anomalies` gives each cell's monthly anomalies of height, backscatter and leading-edge width;
- `pooling` estimates each cell's sensitivities, with as many of its neighbours as that takes;
- `correction` takes what follows backscatter out of the points, which are then mapped as usual;
- `errors` puts the sensitivities on the map, and their errors into those of cells and basins.
"""
