import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent

from firnline.change.point_query import look_at
from firnline.numerics.tiles import Tiled
from firnline.report.explorer import Explorer
from firnline.simulate.examples import east_antarctica


def test_load_and_click(tmp_path):
    points, truth = east_antarctica()
    points[["time", "lat", "lon", "h"]].to_parquet(tmp_path / "a.parquet")
    few = Tiled.of(points.head(50))
    explorer = Explorer(few, look_at(few, *few.centre(), 20e3), {})
    assert "No trend" in explorer.place_text.value

    explorer.folder.value, explorer.options.value = str(tmp_path), "strat=1996"
    explorer.load.click()
    assert "did you mean &#x27;start&#x27;" in explorer.data_text.value
    explorer.files.value, explorer.options.value = ["a.parquet"], ""
    explorer.load.click()
    assert f"{len(points):,} points" in explorer.data_text.value

    canvas, target = explorer.canvas, (points["x"].mean() + 25e3, points["y"].mean())
    canvas.figure.draw_without_rendering()
    click = MouseEvent("button_press_event", canvas, *canvas.figure.axes[0].transData.transform(target), button=1)
    canvas.callbacks.process(click.name, click)
    place = explorer.place
    np.testing.assert_allclose((place.x, place.y), target, atol=1000)
    assert place.noise.noise == pytest.approx(truth.noise, rel=0.15)
    assert place.trend.trend == pytest.approx(-0.05, abs=3 * place.trend.trend_error)
    period = f"{place.trend.period_trend:+.3f} ± {place.trend.period_trend_error:.3f} m/yr over this record"
    text = explorer.place_text.value
    assert text.index(period) < text.index("The long-term rate")
