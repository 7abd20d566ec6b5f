"""Maps of dh/dt. `rate_map.change_map` runs these steps, in this order:

- `spacing` chooses the size of the cells;
- `surface_fit` or `crossover_series` gives each cell a monthly series, as `cells` describes it, and `tile_fits`
  runs them over the tiles, for the cells and for their parts within outlines;
- `screening` decides which series are good enough for a rate;
- `cell_rates` fits the rates and their errors, and `regional_variability` widens those of the long term;
- `cell_means` gets from the rate of a cell's data to its mean, by the kriging of `rate_field`.

`finished_map` checks a map that comes back from a user, and `gaps` fills its empty cells.
"""
