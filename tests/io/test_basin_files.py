"""Glacier inventories and drainage basins, in the layouts in which they are published."""

import json

import numpy as np
import pytest
import shapely

from firnline.errors import DataWarning
from firnline.io import read_outlines
from firnline.projection import NORTH, SOUTH, to_lonlat


def square(number, side=4000):
    """Squares of any side about the centre of each number."""
    x = 1e4 * number
    return shapely.box(x - side / 2, -2e6 - side / 2, x + side / 2, -2e6 + side / 2)


def areas(tmp_path, features):
    """km² by name, of a GeoJSON file in degrees."""
    items = []
    for shape, fields in features:
        degrees = shapely.transform(shape, lambda xy: np.column_stack(to_lonlat(*xy.T, NORTH)))
        items.append({"type": "Feature", "geometry": degrees.__geo_interface__, "properties": fields})
    path = tmp_path / "ice.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    return {name: round(shape.area / 1e6, 1) for name, shape in read_outlines(path, NORTH).items()}


IDS = ["G0", "G1", "G2", "G3"]


@pytest.mark.parametrize(
    ("fields", "names"),
    [
        ({"rgi_id": IDS, "o2region": ["07-01", "07-01", "07-02", "07-02"], "glac_name": ["A", *[None] * 3]}, IDS),
        ({"RGIId": IDS, "GLIMSId": list("wxyz"), "O2Region": [1, 2, 3, 4], "Name": [" "] * 4}, IDS),
        ({"RGIId": IDS, "Name": ["A", "B", "B", "None"]}, ["A", "B (G1)", "B (G2)", "G3"]),
        ({"id": [7, 8, 9, 10], "region": list("WWEE")}, ["7", "8", "9", "10"]),
        ({"id": [7, 8, 9, 10], "region": list("NESW")}, list("NESW")),
        ({"OBJECTID": [1, 2, 3, 4], "SUBREGION1": ["NO", "NO", "SE", "SE"]}, ["NO", "SE"]),
        ({"id": [7, 8, 9, 10], "Regions": list("WWEE"), "Subregion": [None, *"BCD"]}, ["W", "B", "C", "D"]),
    ],
)
def test_ids_outrank_regions(tmp_path, fields, names):
    features = [(square(n), {field: values[n] for field, values in fields.items()}) for n in range(4)]
    assert areas(tmp_path, features) == dict.fromkeys(names, 64 / len(names))


def glims(shape, line_type, glacier, date="2010-08-01T00:00:00"):
    return shape, {"line_type": line_type, "glac_id": f"G{glacier}", "glac_name": glacier, "src_date": date}


def test_nunataks_are_holes_and_lakes_no_ice(tmp_path):
    features = [
        glims(square(0), "glac_bound", "A"),
        glims(square(0, 2000), "intrnl_rock", "A"),
        glims(square(0, 3000), "debris_cov", "A"),
        glims(square(1), "pro_lake", "A"),
        glims(square(2, 2000), "intrnl_rock", "B"),
        glims(square(2), "glac_bound", "B"),
        glims(square(2, 8000), "basin_bound", "B"),
        glims(square(2, 1000), "glac_bound", "on the nunatak"),
    ]
    assert areas(tmp_path, features) == {"A": 12, "B": 12, "on the nunatak": 1}


def test_the_latest_survey_of_a_glacier_counts(tmp_path):
    features = [
        glims(square(0, 6000), "glac_bound", "A", "1985-08-01T00:00:00"),
        glims(square(0, 3000), "intrnl_rock", "A", "1985-08-01T00:00:00"),
        glims(square(0), "glac_bound", "A"),
        glims(square(0, 2000), "intrnl_rock", "A"),
    ]
    with pytest.warns(DataWarning, match="older ones left out: 1"):
        assert areas(tmp_path, features) == {"A": 12}


HEADER = "Drainage systems, 2012\n27 basins, 901322 points\n1 2 3\nlat lon id\n\nformat 2f12.6 i4\nEND OF HEADER\n"


@pytest.mark.parametrize("header", [HEADER, ""])
@pytest.mark.parametrize(
    ("crs", "row", "centres"),
    [
        (NORTH, "  {id}   {lat:.7f}  {lon:.7f}", {"1.1": (0, -1.2e6), "5.0": (0, -2e6), "8.2": (1e5, -2e6)}),
        (SOUTH, " {lat:.7f}  {lon:.7f}    {id}", {"1": (-1e6, 5e5), "17": (0, 0), "12": (0, -1e6)}),
        (SOUTH, " {lat:.7f}  {lon:.7f}    {id}", {"5": (5e5, 1.8e6), "6": (1e6, 1.5e6)}),  # longitudes below 90°
        (NORTH, "{lon:.7f},{lat:.7f},{id}", {"1": (0, -1.2e6), "2": (0, -2e6)}),
    ],
)
def test_zwallys_basins(tmp_path, header, crs, row, centres):
    basins = {name: shapely.Point(centre).buffer(5e4, quad_segs=64) for name, centre in centres.items()}
    lines = []
    for name, basin in basins.items():
        lons, lats = to_lonlat(*shapely.get_coordinates(basin)[:-1].T, crs)
        lines += [row.format(id=name, lat=lat, lon=lon % 360) for lon, lat in zip(lons, lats, strict=True)]
    (tmp_path / "basins.txt").write_text(header + "\n".join(lines) + "\n")
    found = read_outlines(tmp_path / "basins.txt", crs)
    assert list(found) == list(basins)
    for name, basin in basins.items():
        assert found[name].symmetric_difference(basin).area < 1e-3 * basin.area


def test_a_named_column_parts_a_vertex_list(tmp_path):
    rows = [f"{name},{x},{y}" for n, name in enumerate(["NO", "SE"]) for x, y in square(n).exterior.coords]
    (tmp_path / "a.csv").write_text("\n".join(["basin,x,y", *rows]))
    assert {name: shape.area for name, shape in read_outlines(tmp_path / "a.csv", NORTH).items()} == {
        "NO": 16e6,
        "SE": 16e6,
    }


def test_real_rgi_6(real_data):
    glaciers = read_outlines(real_data / "mountains" / "17_rgi60_glacier_outlines.gpkg", "EPSG:32718")
    assert len(glaciers) == 47
    assert glaciers["RGI60-17.08414"].area == pytest.approx(1.342e6, rel=0.005)  # the file's own Area
