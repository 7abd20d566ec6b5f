"""`ar_trend`: the rate of change of a series."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from firnline.api.loading import Points, require_paths
from firnline.api.options import PointOptions, accepts
from firnline.api.series import monthly_series
from firnline.api.series_input import holds_series, load_series
from firnline.api.wording import listed
from firnline.change.published.ferguson_trend import MAX_ORDER
from firnline.change.series import Series
from firnline.change.trend.comparison import METHODS, Comparison, autocorrelation, compare_trends
from firnline.errors import warn
from firnline.numerics.tiles import Tiled
from firnline.results import Displayed
from firnline.tracks.crossovers import MAX_GAP


@dataclass(frozen=True, repr=False)
class TrendResult(Displayed):
    """A series' rate by every method. Each number of the `summary` is an attribute too, such as `period_trend`."""

    comparison: Comparison
    units: str  # of the series

    @property
    def table(self) -> pd.DataFrame:
        """A row an epoch: time, dh, dh_error, and the line and seasonal fit of the long-term and period rates."""
        return self.comparison.table

    @property
    def summary(self) -> dict[str, Any]:
        """The numbers of the notebook's summary.json."""
        comparison = self.comparison
        numbers: dict[str, Any] = {
            **comparison.rates,
            "paper_order": comparison.order,
            "units": self.units,
            "epochs": int(self.table["dh"].count()),
            "annual_amplitude": comparison.calibrated.amplitude,
            "straight": comparison.calibrated.straight,
        }
        if comparison.months is not None:
            numbers["wls_autocorrelation"] = autocorrelation(comparison.months["wls_residual"], 1)[1]
            numbers["paper_autocorrelation"] = autocorrelation(comparison.months["ar_residual"], 1)[1]
        return numbers | comparison.ljung_box

    @property
    def methods(self) -> pd.DataFrame:
        """Each method's rate with its error, as text."""
        rates = [self.comparison.text(method) for method in METHODS]
        return pd.DataFrame({"Method": list(METHODS.values()), f"Rate ({self.units}/yr)": rates})

    def describe(self) -> str:
        epochs = self.table["dh"].count()
        period = f"{self.comparison.text('period_trend')} {self.units}/yr over the period, from {epochs:,} epochs"
        if np.isnan(self.comparison.calibrated.trend):
            return f"{period}; too few for a long-term rate"
        return f"{period}; long-term {self.comparison.text('trend')} {self.units}/yr"

    def _shown_table(self) -> pd.DataFrame:
        return self.methods.set_index("Method")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("comparison", "summary") or name not in self.summary:
            raise AttributeError(f"a trend has no {name!r}")
        return self.summary[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.summary]


@accepts(PointOptions)
def ar_trend(
    series: Series | pd.Series | Points,
    *,
    max_gap: float | None = MAX_GAP,
    units: str | None = None,
    max_order: int = MAX_ORDER,
    reverse_fill: bool = True,
    covariance: Any = None,
    **options: Unpack[PointOptions],
) -> TrendResult:
    """The rate of a series over its period and in the long term, beside Ferguson, Davis and Cavanaugh's (2004).

    Both are lines with annual and semiannual terms. The period rate is fitted by weighted least squares, and its
    error is that of the measurements and of their sampling. The long-term rate is fitted by generalised least
    squares, and its error also holds the series' own variability, estimated by restricted likelihood. Two or three
    epochs give the period rate alone.

    Parameters
    ----------
    series : result, DataFrame, pandas.Series or path
        A result of `monthly_series` or `seasonal_change`; a table or file of `time`, `dh` and perhaps `dh_error`;
        values indexed by time; or points, of which the monthly series is made first.
    max_gap : float or None
        For points: the longest step in metres to interpolate over at a crossover; None for no limit.
    units : str, optional
        The unit of `dh`, such as "Gt", as a label. By default the table's own, else "m".
    max_order : int
        The highest order of the autoregressive model to try, in months.
    reverse_fill : bool
        Fill early gaps in reversed time. False cuts the series after them, as published.
    covariance : array, optional
        For a DataFrame: the covariance of its `dh`, row for row, in place of independent errors.

    Returns
    -------
    TrendResult
        `period_trend` is the rate over the record, `trend` the long-term rate, and `paper_trend` the autoregressive
        one, as published. They are per year, and each has its `_error`. `summary` holds these and the other
        numbers, each also an attribute. `table` has the series and its fits.

    Examples
    --------
    >>> import firnline, numpy as np
    >>> years = 2010 + np.arange(96) / 12
    >>> dh = -0.25 * (years - 2010) + np.random.default_rng(0).normal(0, 0.02, 96)
    >>> trend = firnline.ar_trend(pd.DataFrame({"time": years, "dh": dh, "dh_error": 0.02}))
    >>> round(trend.period_trend, 2), round(trend.period_trend_error, 4), round(trend.trend, 2)
    (-0.25, 0.0009, -0.25)
    """
    if isinstance(series, pd.Series):
        series = pd.DataFrame({"time": series.index, "dh": series.to_numpy()})
    if not isinstance(series, Series | pd.DataFrame | Tiled):
        require_paths(series, "ar_trend takes a series, a DataFrame or a path")
    if covariance is None and not holds_series(series, options):
        loaded = load_series(monthly_series(series, max_gap=max_gap, **options), {})
    else:
        loaded = load_series(series, options, covariance)
    comparison = compare_trends(loaded.table, loaded.covariance, max_order=max_order, reverse=reverse_fill)

    if loaded.reading.dropped:
        warn(f"Rows left out: {listed(loaded.reading.dropped)}.")
    for warning in loaded.reading.warnings + comparison.warnings:
        warn(warning)
    return TrendResult(comparison, units or loaded.reading.units)
