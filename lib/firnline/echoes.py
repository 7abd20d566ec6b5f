"""Radar echoes, as the readers and the simulator give them and the retrackers take them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Echoes:
    """Pulse-limited waveforms: a row of `power` for each row of `table`, with any number of gates.

    The table has `time`, `lat` and `lon` of nadir, the satellite's `altitude`, the `window_range` to the middle
    gate (gates / 2, counted from 0) and the `gate_width`, all in metres. It may have `dry_troposphere` and
    `other_corrections`, both added to the range. A NaN range marks a record that must not be used. Further
    columns, such as `track` and `mission`, pass through to the points.
    """

    table: pd.DataFrame
    power: np.ndarray
    first_gate: int = 0  # the gates before this one hold power wrapped round from the far end of the window

    def take(self, rows: np.ndarray) -> Self:
        """The echoes at these row numbers, or where this mask is true."""
        table = self.table.iloc[rows].reset_index(drop=True)
        return replace(self, table=table, power=self.power[rows])
