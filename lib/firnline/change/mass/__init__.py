"""From volume to mass.

`zones` splits the basins at the grounding line, `places` says where the models are read, and `firn` joins the firn
models. `corrected` takes them out of a change map, which the basin sums then add up. `budget` turns those sums into
gigatonnes with their errors, by the constants and assumptions of `conversion`, and `balance` runs these steps.
"""
