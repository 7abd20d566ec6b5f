"""What the reports on seasons, on months and on their errors say."""

from typing import Any

import numpy as np
import pandas as pd

from firnline.change.network.adjustment import Adjustment
from firnline.change.regional.surface_fit import SurfaceFit
from firnline.change.seasonal_terms import ANNUAL, resolved_terms
from firnline.change.series import Series
from firnline.plot.series import backscatter_chart, network_figure
from firnline.report.notebook import Report
from firnline.times import to_years
from firnline.validation.split_half import SplitHalf

_LONG_RECORD = 3.0  # years, over which an annual cycle tilts a line little
_SAME_SEASON = 0.1  # years


def headline(series: Series, epoch: str) -> str:
    """The series in words, by numbers that rest on all of its epochs."""
    values = series.summary
    times = series.table.dropna(subset="dh")["time"]
    date_format = "%B %Y" if epoch == "month" else "the season around %Y-%m-%d"
    first = times.iloc[0].strftime(date_format)
    last = times.iloc[-1].strftime(date_format)
    subject = f"From {first} to {last}, the mean surface {series.area or 'at the crossovers'},"
    if series.area is None or not series.area.is_one_line:
        subject = subject.removesuffix(",")
    rate = _with_error(values["period_trend"], values["period_trend_error"])
    caveat = ", which includes some seasonal change" if _seasons_tilt(to_years(times)) else ""
    if len(times) == 2:
        change = _with_error(values["change"], values["change_error"])
        return f"{subject} changed by {change} m, or {rate} m/yr{caveat}. Only these two {epoch}s have data."

    sentences = [f"{subject} changed at {rate} m/yr{caveat}."]
    if np.isfinite(values["last_year_minus_first"]):
        between_years = _with_error(values["last_year_minus_first"], values["last_year_minus_first_error"])
        sentences.append(f"Its last year minus its first is {between_years} m.")
    error = values["typical_anomaly_error"]
    decimals = _decimals(error)
    smoothed_range = values["smoothed_highest"] - values["smoothed_lowest"]
    sentences.append(
        f"Smoothed, its {len(times):,} {epoch}s span {smoothed_range:.{decimals}f} m; "
        f"each has a typical error of {error:.{decimals}f} m."
    )
    return " ".join(sentences)


def _seasons_tilt(years: np.ndarray) -> bool:
    """Whether the record is short, with epochs in different seasons, yet too few to fit the annual cycle."""
    since_first = years - years[0]
    is_yearly = np.abs(since_first - np.round(since_first)).max() < _SAME_SEASON and since_first[-1] > 0.5
    return bool(since_first[-1] < _LONG_RECORD and not is_yearly and not resolved_terms(years)[ANNUAL].all())


def _decimals(error: float) -> int:
    """A laser's errors can be millimetres."""
    return 2 if error >= 0.02 else 3


def _with_error(value: float, error: float) -> str:
    decimals = _decimals(error)
    return f"{value:+z.{decimals}f} ± {error:.{decimals}f}"


def state_series(report: Report, series: Series, epoch: str) -> None:
    """The headline with the summary's numbers, and the method where it is not the usual one."""
    report.result(headline(series, epoch), **series.summary)
    if series.surface:
        report.note(" ".join(series.remarks))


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
    """Show the data used, the other terms of the fit, and the backscatter correction if it was made."""
    fit = series.fit
    if series.surface:
        report.note(_surface_fit_account(series.surface, fit))
    else:
        report.note(
            f"The adjustment uses {fit.kept.sum():,} of {len(fit.kept):,} crossovers, on {fit.passes.sum():,} passes. "
            "The rest are outliers or belong to untied epochs. "
            f"The published method's edit drops {series.paper.edited:,}."
        )
        for remark in series.remarks:
            report.note(remark)
    report.table(_terms(series), "The other terms. Noise and a pass's offset are standard deviations.")
    places = "patches" if series.surface else "crossovers"
    report.figure(
        network_figure(series, points), f"Left: where the {places} lie. Right: the passes that each epoch rests on."
    )
    found = series.backscatter
    if found:
        report.result(
            f"Height changes by {found.sensitivity:+.3f} ± {found.error:.3f} m for each dB of backscatter. "
            "That has been taken out of every series here."
        )
        report.figure(backscatter_chart(series), "The change of backscatter, and the series before and after.")


def _surface_fit_account(surface: SurfaceFit, fit: Adjustment) -> str:
    sentences = [
        f"The surface is fitted in patches about {surface.patch_size:,.0f} m across, after {surface.outliers:,} "
        f"heights were left out as cloud tops or blunders. Of the {len(fit.kept):,} visits of a pass to a patch, the "
        f"series uses {fit.kept.sum():,}, on {fit.passes.sum():,} passes. The rest have no repeat, or are outliers."
    ]
    if surface.offsets_assumed:
        sentences.append("Few epochs have two passes, so the size of a pass's offset is assumed, not measured.")
    if surface.sets > 1:
        sentences.append(
            f"The epochs fall into {surface.sets:,} sets that share no ground. These are levelled so that the series "
            "runs smoothly, and the errors allow for that."
        )
    return " ".join(sentences)


def _terms(series: Series) -> pd.DataFrame:
    fit = series.fit
    rows = {}
    if fit.direction_bias != (0, 0):  # where the directions never meet, there is none to fit
        rows["Bias, ascending minus descending"] = fit.direction_bias
    for mission, offset in fit.offsets.items():
        rows[f"Offset of {mission} from {series.missions[0]}"] = offset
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
        f"{held['series', 'recommended']:.0%} of the time for series, {held['period rate', 'recommended']:.0%} for "
        f"period rates and {held['trend', 'recommended']:.0%} for long-term trends; the published ones "
        f"{held['series', 'paper']:.0%} for series and {held['trend', 'paper']:.0%} for trends."
    )
    halves = f"Two halves of the {check.dealt} differ by {check.ratio:.2f} times what their errors predict."
    if check.method == "surface_fit":
        halves += " Crossovers are absent or few, so both series come from the surface fit."
    values: dict[str, Any] = {"method": check.method}
    for (quantity, method), share in held.items():
        prefix = "paper_" if method == "paper" else ""
        values[f"{prefix}{quantity.replace(' ', '_')}_coverage"] = share
    in_order = [halves, simulated] if report.truth is None else [simulated, halves]
    for text in in_order:
        report.result(text, split_half_ratio=check.ratio, **values)
    if check.dealt == "ground":
        report.note(
            "Most epochs have one pass, so blocks of ground were dealt, not passes. Errors that a whole pass shares "
            "go unchecked, and the ratio may be well below 1."
        )
    if check.ratio > 1.4 or (check.ratio < 0.7 and check.dealt == "passes"):
        size = "small" if check.ratio > 1 else "large"
        report.warn(f"On these data the stated errors of the series look too {size}: the ratio should be 0.7 to 1.4.")


def coverage_for_reading(coverage: pd.DataFrame) -> pd.DataFrame:
    """A row for each case and quantity, each cell as "paper / recommended"."""
    forms = {"bias": "{:.3f}", "rms_error": "{:.3f}", "coverage": "{:.0%}", "recovered": "{:.0%}"}
    cells = coverage.assign(**{name: coverage[name].map(form.format) for name, form in forms.items()})
    table = cells.groupby(["case", "quantity"], sort=False)[list(forms)].agg("\u00a0/\u00a0".join)
    return table.rename(columns={"rms_error": "RMS error"})
