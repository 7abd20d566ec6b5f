"""Ferguson's AR trend with order selection, against the same steps in a statsmodels loop."""

import numpy as np
from harness import PeerMissing, Race, clock, measure

from firnline.change.published.ferguson_trend import MAX_ORDER, ar_trends
from firnline.simulate.series import seasonal_series

SERIES, SUBSAMPLE = 10_000, 300


def race() -> Race:
    try:
        from statsmodels.regression.linear_model import OLS
        from statsmodels.tsa.tsatools import lagmat
    except ImportError:
        raise PeerMissing("pip install statsmodels") from None
    series = seasonal_series(SERIES, rate=-0.05)
    design = np.c_[np.ones_like(series.years), series.years] / series.dh_error[:, None]

    def peer(dh: np.ndarray) -> tuple[float, float, int]:
        """Plain OLS objects, which cost less than AutoReg or GLSAR; the lags are built once a series."""
        y = dh / series.dh_error
        residuals = OLS(y, design, hasconst=False).fit().resid
        past = lagmat(residuals, MAX_ORDER)
        lagged = lagmat(np.c_[design, y], MAX_ORDER, original="in").reshape(len(y), -1, 3)

        def fit(order: int, first: int):  # noqa: ANN202
            phi = OLS(residuals[first:], past[first:, :order], hasconst=False).fit().params
            filtered = np.r_[1, -phi] @ lagged[first:, : order + 1]
            return OLS(filtered[:, 2], filtered[:, :2], hasconst=False).fit()

        m, orders = len(y) - MAX_ORDER, range(1, MAX_ORDER + 1)
        best = min(orders, key=lambda order: m * np.log(fit(order, MAX_ORDER).ssr / m) + 2 * (order + 2))
        line = fit(best, best)
        return line.params[1], line.bse[1], best

    ours = measure(lambda: ar_trends(series.years, series.dh, series.dh_error))
    theirs, seconds = clock(lambda: np.array([peer(dh) for dh in series.dh[:SUBSAMPLE]]), repeats=2)
    difference = np.abs(np.c_[ours.result.trend, ours.result.trend_error, ours.result.order][:SUBSAMPLE] - theirs).max()
    if not difference < 1e-9:
        raise AssertionError(f"the trends, errors or orders differ by up to {difference:g}")
    return Race(
        f"the paper's AR trend with order selection, {SERIES:,} series of 60 months",
        f"a statsmodels OLS loop, on {SUBSAMPLE} of the series",
        100,
        ours,
        seconds * SERIES / SUBSAMPLE,
        f"the same orders; trends and errors within {difference:.0e} m/yr",
    )
