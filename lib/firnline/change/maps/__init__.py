"""Maps of dh/dt. `rate_map.change_map` runs these steps, in this order:

- `spacing` chooses the size of the cells;
- `surface_fit` or `crossover_series` gives each cell a monthly series, as `cells` describes it;
- `screening` decides which series are good enough for a rate;
- `cell_rates` fits the rates and their errors.

`finished_map` checks a map that comes back from a user, and `gaps` fills its empty cells.
"""
