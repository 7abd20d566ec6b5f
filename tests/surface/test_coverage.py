import numpy as np
import pytest
import shapely

from firnline.errors import InputError
from firnline.projection import to_xy
from firnline.surface.atlas.coverage import coverage
from firnline.surface.atlas.sheets import Sheet, atlas


def on_some_grid(sheets, lon, lat):
    """An independent check: project each point into each sheet."""
    found = np.zeros(len(lon), bool)
    for sheet in sheets:
        near = np.abs((lon - sheet.meridian + 180) % 360 - 180) < 30
        (x, y), grid = to_xy(lon[near], lat[near], sheet.crs), sheet.grid
        found[near] |= (grid.x0 <= x) & (x <= grid.x[-1]) & (grid.y0 <= y) & (y <= grid.y[-1])
    return found


@pytest.mark.parametrize(("name", "south", "north"), [("geosat", -71.99, -60.27), ("ers1", -81.30, -63.23)])
def test_the_atlases_leave_no_gap(name, south, north):
    sheets, rng = atlas(name), np.random.default_rng(0)
    found = coverage(sheets)
    assert found.gaps == []
    assert (found.south, found.north) == pytest.approx((south, north), abs=0.01)
    lon = rng.uniform(0, 360, 20_000)
    assert on_some_grid(sheets, lon, rng.uniform(found.south, found.north, len(lon))).all()
    for beyond in (found.south - 0.02, found.north + 0.02):
        assert not on_some_grid(sheets, lon[:2000], np.full(2000, beyond)).all()


def test_a_missing_sheet_is_a_gap():
    found = coverage([sheet for sheet in atlas("geosat") if sheet.name != "m117e109-125n63-68"])
    assert len(found.gaps) == 1
    assert shapely.contains_xy(found.gaps[0], *to_xy(117, -65.5, found.crs))


def ring(count):
    """Two rows of sheets 16° wide about the North Pole."""
    meridians = np.arange(count) * 360 / count
    return [Sheet.of([lon - 8, lon + 8, *row], lon) for row in [(63, 68), (67, 72.1)] for lon in meridians]


def test_too_little_overlap_leaves_a_gap_at_every_corner():
    assert coverage(ring(30)).gaps == []
    assert len(coverage(ring(25)).gaps) == 25
    with pytest.raises(InputError, match="one ring"):
        coverage(ring(20))
