import numpy as np
import pytest
from statsmodels.regression.linear_model import WLS

from firnline.change.published.ferguson_rivals import weighted_trends
from firnline.simulate.series import seasonal_series


@pytest.mark.parametrize("harmonics", [0, 1, 2])
def test_agrees_with_statsmodels(harmonics):
    series = seasonal_series(3, rate=0.1, gaps=0.1)
    waves = [f(2 * np.pi * k * series.years) for k in range(1, harmonics + 1) for f in (np.sin, np.cos)]
    design = np.column_stack([np.ones(60), series.years, *waves])
    fits = [WLS(dh, design, series.dh_error**-2, missing="drop").fit() for dh in series.dh]
    ours = weighted_trends(series.years, series.dh, series.dh_error, harmonics)
    np.testing.assert_allclose(np.transpose(ours), [(fit.params[1], fit.bse[1]) for fit in fits])


def test_yearly_epochs_fit_no_sinusoid():
    assert np.isnan(weighted_trends(np.arange(20.0), np.arange(20.0), 1, harmonics=1)).all()
