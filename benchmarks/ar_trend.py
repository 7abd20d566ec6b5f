"""Ferguson's AR trend with order selection, against the same steps in a statsmodels loop."""

from functools import partial
from typing import Any

import numpy as np
from harness import PeerMissing, Race, clock, measure

from firnline.change.published.ferguson_trend import MAX_ORDER, ar_trends
from firnline.simulate.series import SimulatedSeries, seasonal_series

SERIES = 10_000
SUBSAMPLE = 300


def statsmodels_loop(series: SimulatedSeries) -> np.ndarray:
    """The trend, its error and the order of each series of the subsample.

    It uses plain OLS objects, which cost less than AutoReg or GLSAR, and builds the lags once a series.
    """
    try:
        from statsmodels.regression.linear_model import OLS
        from statsmodels.tsa.tsatools import lagmat
    except ImportError:
        raise PeerMissing("pip install statsmodels") from None
    line_design = np.column_stack([np.ones_like(series.years), series.years])
    design = line_design / series.dh_error[:, None]

    def trend_of(dh: np.ndarray) -> tuple[float, float, int]:
        weighted_dh = dh / series.dh_error
        residuals = OLS(weighted_dh, design, hasconst=False).fit().resid
        past_residuals = lagmat(residuals, MAX_ORDER)
        design_and_dh = np.column_stack([design, weighted_dh])
        lagged = lagmat(design_and_dh, MAX_ORDER, original="in").reshape(len(dh), -1, 3)

        def filtered_fit(order: int, first_month: int) -> Any:
            autoregression = OLS(residuals[first_month:], past_residuals[first_month:, :order], hasconst=False).fit()
            whitening = np.append(1, -autoregression.params)
            filtered = whitening @ lagged[first_month:, : order + 1]
            return OLS(filtered[:, 2], filtered[:, :2], hasconst=False).fit()

        def akaike(order: int) -> float:
            common_months = len(dh) - MAX_ORDER
            variance = filtered_fit(order, first_month=MAX_ORDER).ssr / common_months
            return common_months * np.log(variance) + 2 * (order + 2)

        best_order = min(range(1, MAX_ORDER + 1), key=akaike)
        line = filtered_fit(best_order, first_month=best_order)
        return line.params[1], line.bse[1], best_order

    return np.array([trend_of(dh) for dh in series.dh[:SUBSAMPLE]])


def race() -> Race:
    series = seasonal_series(SERIES, rate=-0.05)
    peer_table, peer_seconds = clock(partial(statsmodels_loop, series), repeats=2)  # the second is free of imports
    ours = measure(partial(ar_trends, series.years, series.dh, series.dh_error))

    our_table = np.column_stack([ours.result.trend, ours.result.trend_error, ours.result.order])
    difference = np.abs(our_table[:SUBSAMPLE] - peer_table).max()
    if not difference < 1e-9:
        raise AssertionError(f"the trends, errors or orders differ by up to {difference:g}")
    return Race(
        work=f"the paper's AR trend with order selection, {SERIES:,} series of 60 months",
        peer=f"a statsmodels OLS loop, on {SUBSAMPLE} of the series",
        target=100,
        ours=ours,
        peer_seconds=peer_seconds * SERIES / SUBSAMPLE,
        agreement=f"the same orders; trends and errors within {difference:.0e} m/yr",
    )
