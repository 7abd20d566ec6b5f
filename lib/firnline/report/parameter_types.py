"""Names for the types of notebook parameters.

papermill cannot read `|` or quotes in an annotation, and would call such a parameter unknown. So a parameters
cell uses these names, and `Optional[...]`.
"""

from typing import Literal

Paths = str | list[str] | None
Columns = list[str] | dict[str, str | int | None] | None
Box = list[float] | dict[str, float] | None
Region = str | list[float] | dict[str, float] | None
Floating = bool | str | None
NumberOrFile = float | str | None
HeightLimit = float | list[list[float]] | None
Periods = list[list[str] | str] | None

ChangeMethod = Literal["surface_fit", "crossovers"]
Retracker = Literal["erf", "ocog"]
SlopeMethod = Literal["relocation", "direct"]
Scales = Literal["data", "paper"]
Mission = Literal["geosat", "ers1"]
VariogramModel = Literal["gaussian", "exponential", "spherical"]
