"""What the reports on seasons, on months and on their errors say."""

import numpy as np
import pandas as pd

from firnline.change.series import Series
from firnline.plot.series import backscatter_chart, network_figure
from firnline.report.notebook import Report
from firnline.validation.split_half import SplitHalf


def headline(series: Series, epoch: str) -> str:
    """The adjusted series in words."""
    values = series.summary
    times = series.table.dropna(subset="dh")["time"]
    date_format = "%B %Y" if epoch == "month" else "the season around %Y-%m-%d"
    first = times.iloc[0].strftime(date_format)
    last = times.iloc[-1].strftime(date_format)
    n = 2 if values["typical_error"] >= 0.02 else 3  # decimals: a laser's errors can be millimetres
    return (
        f"From {first} to {last} the surface changed by {values['change']:+z.{n}f} ± {values['change_error']:.{n}f} m. "
        f"Over {len(times):,} {epoch}s it lay between {values['lowest']:+z.{n}f} and {values['highest']:+z.{n}f} m, "
        f"with a typical error of {values['typical_error']:.{n}f} m."
    )


def published_headline(series: Series) -> str:
    """Ferguson's two series in words."""
    parts = []
    for name, paper in (("full matrix", series.paper), ("single reference", series.single_reference)):
        if paper is None or not (paper.error > 0).any():
            parts.append(f"the {name} gives no series with errors")
        else:
            dh = paper.dh[np.isfinite(paper.dh)]
            error = np.median(paper.error[paper.error > 0])
            parts.append(
                f"the {name} gives {len(dh):,} months, ends at {dh[-1]:+.2f} m and states errors of {error:.2f} m"
            )
    return f"As published, {'; '.join(parts)}."


def describe_adjustment(report: Report, series: Series, points: pd.DataFrame) -> None:
    """Show the crossovers used, the other terms of the fit, and the backscatter correction if it was made."""
    fit = series.fit
    report.note(
        f"The adjustment uses {fit.kept.sum():,} of {len(fit.kept):,} crossovers, on {fit.passes.sum():,} passes. The "
        f"rest are outliers or belong to untied epochs. The published method's edit drops {series.paper.edited:,}."
    )
    for remark in series.remarks:
        report.note(remark)
    report.table(_terms(series), "The other terms. Noise and a pass's offset are standard deviations.")
    report.figure(
        network_figure(series, points),
        "Left: where the crossovers lie. The series is the weighted mean change at these places. Right: the passes "
        "that each epoch rests on.",
    )
    found = series.backscatter
    if found:
        report.result(
            f"Height changes by {found.sensitivity:+.3f} ± {found.error:.3f} m for each dB of backscatter. "
            "That has been taken out of every series here."
        )
        report.figure(backscatter_chart(series), "The change of backscatter, and the series before and after.")


def _terms(series: Series) -> pd.DataFrame:
    fit = series.fit
    rows = {"Bias, ascending minus descending": fit.direction_bias}
    for mission, offset in fit.offsets.items():
        rows[f"Offset of {mission} from {series.network.missions[0]}"] = offset
    for mission, (noise_variance, pass_variance) in fit.variances.items():
        of_mission = f", {mission}" if mission else ""
        rows[f"Noise of a height{of_mission}"] = (np.sqrt(noise_variance), np.nan)
        rows[f"Offset of a pass{of_mission}"] = (np.sqrt(pass_variance), np.nan)
    return pd.DataFrame(rows, ["value (m)", "error (m)"]).T.round(3)


def calibration_results(report: Report, coverage: pd.DataFrame, check: SplitHalf) -> None:
    """State the coverage and the split-half ratio. On a user's data the ratio is the headline."""
    held = coverage.groupby(["quantity", "method"])["coverage"].mean()
    simulated = (
        f"In {coverage['replicates'].max():,} simulated surveys a case, the recommended 95% intervals held the truth "
        f"{held['series', 'recommended']:.0%} of the time for series and {held['trend', 'recommended']:.0%} for "
        f"trends; the published ones {held['series', 'paper']:.0%} and {held['trend', 'paper']:.0%}."
    )
    halves = f"Two halves of the passes differ by {check.ratio:.2f} times what their errors predict."
    values = {}
    for (quantity, method), share in held.items():
        prefix = "paper_" if method == "paper" else ""
        values[f"{prefix}{quantity}_coverage"] = share
    in_order = [halves, simulated] if report.truth is None else [simulated, halves]
    for text in in_order:
        report.result(text, split_half_ratio=check.ratio, **values)
    if not 0.7 <= check.ratio <= 1.4:
        size = "small" if check.ratio > 1 else "large"
        report.warn(f"On these data the stated errors of the series look too {size}: the ratio should be 0.7 to 1.4.")


def coverage_for_reading(coverage: pd.DataFrame) -> pd.DataFrame:
    """A row for each case and quantity, each cell as "paper / recommended"."""
    forms = {"bias": "{:.3f}", "rms_error": "{:.3f}", "coverage": "{:.0%}", "recovered": "{:.0%}"}
    cells = coverage.assign(**{name: coverage[name].map(form.format) for name, form in forms.items()})
    table = cells.groupby(["case", "quantity"], sort=False)[list(forms)].agg("\u00a0/\u00a0".join)
    return table.rename(columns={"rms_error": "RMS error"})
