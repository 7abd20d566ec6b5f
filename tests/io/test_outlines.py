import json

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

from firnline.errors import InputError
from firnline.io import read_outline, read_outlines
from firnline.io.outlines import as_outline, as_outlines
from firnline.projection import SOUTH, to_xy, transform

RING = shapely.box(1e5, 1e6, 2e5, 1.1e6).difference(shapely.box(1.4e5, 1.04e6, 1.6e5, 1.06e6))
PARTS = RING.union(shapely.box(3e5, 1e6, 3.5e5, 1.1e6))


def geojson(path, *features):
    items = [
        {"type": "Feature", "geometry": shape and shape.__geo_interface__, "properties": about}
        for shape, about in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    return path


def holds(outline, lon, lat):
    return shapely.intersects_xy(outline, *to_xy(lon, lat, SOUTH)).tolist()


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson"])
@pytest.mark.parametrize("crs", [SOUTH, "EPSG:4326", "EPSG:6932"])
def test_holes_and_parts_in_any_format_and_crs(tmp_path, suffix, crs):
    moved = shapely.transform(PARTS.segmentize(2000), lambda xy: np.column_stack(transform(*xy.T, SOUTH, crs)))
    path, names = tmp_path / f"a{suffix}", np.array(["Ålesund"], object)
    pyogrio.raw.write(path, shapely.to_wkb([moved]), [names], ["NAME"], geometry_type="MultiPolygon", crs=crs)
    assert read_outlines(path, SOUTH)["Ålesund"].symmetric_difference(PARTS).area < 1e-4 * PARTS.area


def test_edges_follow_parallels(tmp_path):
    outline = read_outline(geojson(tmp_path / "a.geojson", (shapely.box(0, -80, 90, -70), {})), SOUTH)
    assert holds(outline, 45, [-69.999, -70.001, -79.999, -80.001]) == [False, True, True, False]


@pytest.mark.parametrize(
    "shape",
    [
        shapely.box(170, -80, -170, -70),
        shapely.box(170, -80, 190, -70),
        shapely.MultiPolygon([shapely.box(170, -80, 180, -70), shapely.box(-180, -80, -170, -70)]),
    ],
)
def test_the_date_line(tmp_path, shape):
    outline = read_outline(geojson(tmp_path / "a.geojson", (shape, {})), SOUTH)
    assert holds(outline, [175, 180, -175, 0, 160], -75) == [True, True, True, False, False]
    assert outline.geom_type == "Polygon"


@pytest.mark.parametrize(
    ("shape", "has_pole"),
    [
        (shapely.box(-180, -90, 180, -70), True),
        (shapely.Polygon([(lon, -70) for lon in range(-180, 181, 60)]), True),
        (shapely.Polygon([(lon, -70) for lon in range(0, 360, 90)]), True),
        (shapely.box(-180, -85, 180, -70), False),
    ],
)
def test_the_pole(tmp_path, shape, has_pole):
    outline = read_outline(geojson(tmp_path / "a.geojson", (shape, {})), SOUTH)
    assert holds(outline, [0, 100, 180, -33], -70.01) == [True] * 4
    assert holds(outline, 0, [-69.99, -90]) == [False, has_pole]


def test_names_and_repairs(tmp_path):
    boxes = [shapely.box(1e5 * n, 1e6, 1e5 * n + 1e4, 1.01e6) for n in range(1, 5)]
    bow_tie = shapely.Polygon([(0, 0), (2e3, 2e3), (2e3, 0), (0, 2e3)])
    names = [("West", "A"), ("West", "A"), ("Islands", None), (None, " "), ("West", "B"), ("East", "C")]
    features = [
        (shape, {"kind": "ice", "area": 1.5, "region": region, "basin": basin})
        for shape, (region, basin) in zip([*boxes, bow_tie, None], names, strict=True)
    ]
    outlines = read_outlines(geojson(tmp_path / "ice.geojson", *features), SOUTH)
    assert {name: shape.area for name, shape in outlines.items()} == {"A": 2e8, "Islands": 1e8, "ice 4": 1e8, "B": 2e6}


def listed(ring, form="{} {}"):
    return "".join(form.format(x, y) + "\n" for x, y in ring.coords)


@pytest.mark.parametrize(
    ("head", "form", "between"),
    [
        ("", "{}\t{}\t132", "\n"),
        ("# a lake\n> 1\n", "{} {}", "> 2\n"),
        ("id,y,x\n", "7,{1},{0}", "7,NaN,NaN\n"),
        ("x;y\r\n", "{:.0f},0;{:.0f},0\r", ";\r\n"),
    ],
)
def test_plain_text_in_map_metres(tmp_path, head, form, between):
    rings = shapely.get_rings(shapely.get_parts(PARTS))
    (tmp_path / "lake.xy").write_text(head + between.join(listed(ring, form) for ring in rings))
    assert read_outlines(tmp_path / "lake.xy", SOUTH)["lake"].equals(PARTS)


@pytest.mark.parametrize(("head", "form"), [("", "{} {}"), ("", "{1},{0}"), ("Latitude,Longitude\n", "{1},{0}")])
def test_plain_text_in_degrees(tmp_path, head, form):
    (tmp_path / "a.txt").write_text(head + listed(shapely.box(100, -76, 110, -74).exterior, form))
    assert holds(read_outline(tmp_path / "a.txt", SOUTH), [105, 111], -75) == [True, False]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("none.shp", None, "no such file"),
        ("a.shp", "words", "needs its .shx and .dbf"),
        ("a.geojson", '{"type": "Point", "coordinates": [0, -80]}', "holds no polygon"),
        ("a.xy", "1000 2000\n3000 4000\n", "holds no polygon"),
        ("a.xy", "words", "no rows of numbers"),
        ("a.xy", "-45 70\n-44 70\n-44 71\n", "other hemisphere"),
    ],
)
def test_refusals(tmp_path, name, text, message):
    if text:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_outlines(tmp_path / name, SOUTH)


def test_real_basins(real_data):
    path = real_data / "basins" / "ANT_Basins_IMBIE2_v1.6.shp"
    basins = read_outlines(path, "EPSG:6932")
    assert len(basins) == 19
    assert {"Islands", "G-H"} < set(basins)
    degrees = shapely.transform(
        read_outlines(path, SOUTH)["Ep-F"], lambda xy: np.column_stack(transform(*xy.T, SOUTH, "EPSG:4326"))
    )
    assert basins["Ep-F"].area == pytest.approx(
        abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(degrees)[0]), 1e-4
    )
    greenland = read_outlines(real_data / "basins" / "Greenland_Basins_PS_v1.4.2.shp", "EPSG:3413")
    assert sorted(greenland) == ["CE", "CW", "NE", "NO", "NW", "SE", "SW"]


def test_geometries_in_memory_in_metres_or_degrees():
    assert as_outlines(PARTS, SOUTH)["outline"].equals(PARTS)
    assert list(as_outlines(list(PARTS.geoms), SOUTH)) == ["outline 1", "outline 2"]
    assert as_outline(list(PARTS.geoms), SOUTH).equals(PARTS)
    outline = as_outlines({7: shapely.box(0, -80, 90, -70)}, SOUTH)["7"]
    assert holds(outline, 45, [-69.999, -70.001, -79.999, -80.001]) == [False, True, True, False]


@pytest.mark.parametrize("crs", [SOUTH, "EPSG:4326", "EPSG:6932"])
def test_a_geodataframe_has_its_own_crs_and_names(crs):
    geopandas = pytest.importorskip("geopandas")
    fields = {"area": [1.5, 2.5], "NAME": ["Lambert", "Mellor"]}
    shapes = [part.segmentize(2000) for part in PARTS.geoms]
    frame = geopandas.GeoDataFrame(fields, geometry=shapes, crs=SOUTH, index=[8, 3]).to_crs(crs)
    for given in (frame, frame.dissolve("NAME"), frame.set_index("NAME").geometry):
        assert list(as_outlines(given, SOUTH)) == ["Lambert", "Mellor"]
        assert as_outline(given, SOUTH).symmetric_difference(PARTS).area < 1e-4 * PARTS.area
    assert list(as_outlines(frame.geometry, SOUTH)) == ["outline 1", "outline 2"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "no polygon"),
        (shapely.Point(1e5, 1e6), "no polygon"),
        ([60, 80, -72, -67], "shapely geometries"),
        (shapely.box(-80, 100, -70, 120), "longitude must come first"),
        (shapely.box(-50, 65, -40, 70), "other hemisphere"),
    ],
)
def test_what_is_no_outline(given, message):
    with pytest.raises(InputError, match=message):
        as_outlines(given, SOUTH)
