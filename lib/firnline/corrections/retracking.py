"""From radar echoes to heights: retracking, and the corrections to the range.

These are the first two corrections of Brisset and Rémy's section "Altimetric processing".
"""

import numpy as np
import pandas as pd

from firnline.corrections.leading_edge import Retracker, find_edges
from firnline.corrections.troposphere import dry_troposphere
from firnline.echoes import Echoes
from firnline.errors import UnsuitedInput
from firnline.points import make_points


def retrack(
    echoes: Echoes, retracker: Retracker = "erf", *, threshold: float = 0.3, crs: str | int | None = None
) -> pd.DataFrame:
    """A point table with a row an echo: h = altitude − (window range + retracking + other corrections).

    The heights are apparent ones, at nadir, and not yet corrected for slope. The table adds
    `retracking_correction` and `dry_troposphere` (m, both added to the range), `backscatter` (the returned
    energy, in dB of the echoes' own unit), `echo` (the row in `echoes`), and `retracking_flag`. Where the flag
    is not "ok", h is NaN, and the row stays.
    """
    table = echoes.table.reset_index(drop=True)
    edges = find_edges(echoes.power, retracker, threshold=threshold, first_gate=echoes.first_gate)

    # The tracker's range is to the middle of the window. The surface is at the leading edge.
    middle_gate = echoes.power.shape[1] / 2
    retracking_correction = (edges["gate"] - middle_gate) * table["gate_width"]
    other_corrections = table.get("other_corrections", 0.0)
    h = table["altitude"] - table["window_range"] - retracking_correction - other_corrections

    bad_record = (edges["flag"] == "ok") & h.isna()
    flag = edges["flag"].astype(str).mask(bad_record, "bad_record")
    if h.isna().all():
        causes = ", ".join(flag.unique())
        raise UnsuitedInput(f"none of the {len(h):,} echoes can be retracked ({causes})")

    # The paper's formula serves only where the product has no correction of its own.
    dry_correction = pd.Series(dry_troposphere(h))
    if "dry_troposphere" in table:
        dry_correction = table["dry_troposphere"].fillna(dry_correction)

    energy = edges["energy"].where(edges["energy"] > 0)
    points = table.assign(
        h=0.0,  # for now, since `make_points` would drop the flagged echoes
        backscatter=10 * np.log10(energy),
        relocated=False,
        retracking_correction=retracking_correction,
        dry_troposphere=dry_correction,
        retracking_flag=flag,
        echo=table.index,
    )
    points = make_points(points, crs)
    corrected_h = (h - dry_correction).to_numpy(float)
    return points.assign(h=corrected_h[points["echo"]])
