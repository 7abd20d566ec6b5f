"""A table as people save it gives the same points as a clean one, or a message that names the cure."""

import bz2
import gzip
import lzma
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firnline.errors import InputError
from firnline.io import read_each, read_points, write_product
from firnline.io.tables.text import MAX_LINE

CLEAN = """time,lat,lon,h
2019-03-05T10:20:30,-75.125,-100.25,3103.5
2019-03-05T10:20:31,-75.175,-100.27,3104.25
2019-03-25T22:20:32,-75.225,-100.29,996.75
2019-03-25T22:20:33,-75.275,-100.31,3100.0
"""
HEADER, BODY = CLEAN.split("\n", 1)
EXPECTED = pd.DataFrame(
    {
        "time": np.array([line[:19] for line in BODY.split()], "datetime64[ns]"),
        "lat": [-75.125, -75.175, -75.225, -75.275],
        "lon": [-100.25, -100.27, -100.29, -100.31],
        "h": [3103.5, 3104.25, 996.75, 3100.0],
    }
)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SPACES = CLEAN.replace(",", "    ")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "points.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return next(read_each(path, **options))

    return read


def dated(form, hours=0):
    times = (EXPECTED["time"] + pd.Timedelta(hours=hours)).dt.strftime(form)
    return "\n".join([HEADER, *(time + line[19:] for time, line in zip(times, BODY.split(), strict=True))])


def each_line(form, text=CLEAN):
    return "".join(form.format(line) + "\n" for line in text.splitlines())


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("lat", "Latitude [°]").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "empty rows": CLEAN.replace("\n", "\n\n   \n,,,\n"),
    "decimal commas": SEMICOLONS,
    "decimal commas and spaces": SPACES.replace(".", ","),
    "quoted decimal commas": each_line('"{}"', SEMICOLONS.replace(";", '","')),
    "thousands points": SEMICOLONS.replace(";3", ";3."),
    "thousands spaces": SEMICOLONS.replace(";3", ";3\xa0"),
    "thousands commas": re.sub(r",3(\d.*)", r',"3,\1"', CLEAN),
    "tabs": dated("%Y-%m-%d %H:%M:%S").replace(",", "\t"),
    "header padded with tabs": CLEAN.replace(",", "\t\t\t", 1).replace(",", "\t"),
    "header repeated": CLEAN.replace("3104.25\n", f"3104.25\n{HEADER}\n"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": each_line("  {}  ", SPACES),
    "aligned with tabs": CLEAN.replace(",", "\t", 3).replace(",", "\t\t"),
    "aligned, a space in the time": dated("%Y-%m-%d %H:%M:%S").replace(",", "  "),
    "aligned, units in the header": "Time  Latitude [deg] Longitude [deg] Elevation (m)\n" + BODY.replace(",", " "),
    "space after commas": CLEAN.replace(",", ", "),
    "all quoted": each_line('"{}"', CLEAN.replace(",", '", "')),
    "trailing separator": each_line("{},"),
    "trailing separator in rows only": HEADER + "\n" + each_line("{},", BODY),
    "trailing separator in header only": HEADER + ",\n" + BODY,
    "title": "Heights of 2019, by time and latitude\n\n" + CLEAN,
    "padded title with numbers": "Survey,2019,3,\n,,,\n" + CLEAN,
    "sep line": "sep=;\n" + SEMICOLONS,
    "comments": "# made 2021-01-01, 10:00\n% 1 2 3 4\n" + CLEAN.replace("3103.5\n", "3103.5\n# pass 2,a,b,c\n# end\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "commented header": "# heights\n# " + CLEAN,
    "commented header, then a rule": "# time lat lon h\n# ------\n" + BODY,
    "row of units": HEADER + "\nUTC,deg,deg,m\n" + BODY,
    "row of groups": "When,Where,,\n" + CLEAN,
    "usual names": "Date/Time (UTC),LATITUDE,Lon_deg,h_cor\n" + BODY,
    "unnamed index": "," + HEADER + "\n" + "".join(f"{n},{line}\n" for n, line in enumerate(BODY.split())),
    "row names of R": '"time" "lat" "lon" "h"\n'
    + "".join(f'"{n}" {line.replace(",", " ")}\n' for n, line in enumerate(BODY.split(), 1)),
    "other columns": HEADER + ",geoid_height,note\n" + each_line('{},12.5,"a, b\nc"', BODY),
    "a quote left open": HEADER + ",note\n" + each_line("{},x", BODY).replace(",x", ',"x', 1),
    "exponents": CLEAN.replace("3103.5", "3.1035E+03").replace("996.75", "9.9675D+02"),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "brackets for minus": re.sub(r",-([\d.]+)", r",(\1)", CLEAN),
    "trailing minus": re.sub(r",-([\d.]+)", r",\1-", CLEAN),
    "hemisphere letters": re.sub(r",-([\d.]+),-([\d.]+)", r",\1°S,\2 W", CLEAN),
    "hemisphere in the header": "time,Lat (°S),Lon (°W),h\n" + BODY.replace(",-", ","),
    "full-width digits": CLEAN.replace("996", "９９６"),
    "centimetres": "time,lat,lon,h_cm\n" + re.sub(r"[\d.]+\n", lambda h: f"{float(h[0]) * 100}\n", BODY),
    "day first": dated("%d/%m/%Y %H:%M:%S"),
    "month first": dated("%m/%d/%y %I:%M:%S %p"),
    "dots": dated("%d.%m.%Y %H:%M:%S"),
    "year first": dated("%Y/%m/%d %H:%M:%S"),
    "month names": dated("%d-%b-%Y %H:%M:%S"),
    "long dates": dated('"%A, %B %d, %Y %H:%M:%S"'),
    "compact dates": dated("%Y%m%dT%H%M%S"),
    "packed dates": dated("%Y%m%d%H%M%S"),
    "zulu": dated("%Y-%m-%dT%H:%M:%S.000Z"),
    "utc": dated("%Y-%m-%d %H:%M:%S UTC"),
    "zone": dated("%Y-%m-%dT%H:%M:%S+13:00", 13),
    "mixed zones": CLEAN.replace("T10:20:30", "T06:50:30-0330"),
    "zone in the header": dated("%Y-%m-%d %H:%M:%S", -3).replace("time", "time (UTC-3)"),
    "date and time apart": dated("%d.%m.%Y,%H:%M:%S").replace("time", "date,time"),
    "calendar columns": dated("%Y,%m,%d,%H,%M,%S").replace("time", "year,month,day,hour,minute,second"),
    "day of year": dated("%Y,%j,%H,%M,%S").replace("time", "year,doy,hour,minute,second"),
}


@pytest.mark.parametrize("kind", SAME)
def test_a_resaved_table_gives_the_same_rows(read, kind):
    reading = read(SAME[kind])
    pd.testing.assert_frame_equal(reading.table, EXPECTED, rtol=1e-14)
    assert not reading.dropped and not reading.warnings


def counted(label, values):
    rows = (f"{value!r}{line[19:]}" for value, line in zip(values, BODY.split(), strict=True))
    return "\n".join([HEADER.replace("time", label), *rows])


SECONDS = (EXPECTED["time"] - pd.Timestamp("2000-01-01")).dt.total_seconds()
YEARS = 2019 + (EXPECTED["time"] - pd.Timestamp("2019-01-01")) / pd.Timedelta(days=365)


@pytest.mark.parametrize(
    ("text", "time_units"),
    [
        (counted("time", SECONDS), "seconds since 2000-01-01"),
        (counted("time", SECONDS / 3600 - 12), "hours since 2000-1-1 12:00:00.0 UTC"),
        (counted("time", SECONDS + 37), "TAI seconds since 2000-01-01"),
        (counted("time", SECONDS + 630_720_018), "GPS seconds since 1980-01-06"),
        (counted("time", SECONDS / 86400 + 36526), "excel"),
        (counted("time (seconds since 2000-01-01)", SECONDS), None),
        (counted("days_since_2000_01_01", SECONDS / 86400), None),
        ("# time is in seconds since 2000-01-01 00:00:00\n" + counted("time", SECONDS), None),
        (counted("MJD", SECONDS / 86400 + 51544), None),
        (counted("unix_time", SECONDS + 946_684_800), None),
        (counted("time", YEARS), None),
        (counted("t_year", YEARS), "seconds since 2000-01-01"),
    ],
)
def test_numeric_times(read, text, time_units):
    error = read(text, time_units=time_units).table["time"] - EXPECTED["time"]
    assert error.abs().max() < pd.Timedelta("100us")


AMBIGUOUS = dated("%d/%m/%Y %H:%M:%S").replace("25/", "06/")
WHOLE = "time;lat;lon;h\n2019-03-05;-75;100;3,103\n2019-03-06;-76;101;3,104\n"
PROJECTED = "time,x,y,h\n2019-03-05,-9999,500000,10\n2019-03-06,2000,501000,11\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (AMBIGUOUS, {}, "'05/03/2019 10:20:30' can be read two ways; set date_order"),
        (AMBIGUOUS.replace("05/03", "03/25", 1).replace("06/", "26/"), {}, "some dates have the day first"),
        (dated("%Y-%m-%d %H:%M:%S CET"), {}, "hold no date: '2019-03-05 10:20:30 CET'"),
        (counted("time", SECONDS), {}, "no epoch .* set time_units"),
        (counted("time (s)", [2000, 2001, 2002, 2003]), {}, "set time_units"),
        (counted("time", SECONDS), {"time_units": "days since 2000-01-01"}, "not between 1900 and 2200"),
        (counted("time", SECONDS), {"time_units": "seconds"}, "time_units 'seconds' is not understood"),
        (WHOLE, {}, "'3,103' in h may hold decimals or thousands; set decimal"),
        (HEADER + "\n" + BODY.replace(".", ","), {}, "no header fits its 7 columns"),
        (BODY, {}, "no header fits its 4 columns; name them in order with columns"),
        (BODY, {"columns": ["time", "lat", "lon", "q", "h"]}, "lists 5 names, but the table has 4"),
        (CLEAN.replace(",h\n", ",h_r1\n"), {}, r"no height \(h\) column .* \{h: h_r1\}"),
        (HEADER + ",h\n" + each_line("{},1", BODY), {}, "h could be"),
        (CLEAN, {"columns": {"h": "elev"}}, "columns asks for 'elev'"),
        (CLEAN, {"columns": {"hieght": "h"}}, "'hieght' is not one of them"),
        (CLEAN, {"encoding": "klingon"}, "encoding 'klingon' is not known"),
        (PROJECTED, {}, "set crs"),
        (CLEAN.replace("lat,lon", "y,x"), {"crs": 3031}, "x and y look like degrees"),
        (PROJECTED.replace("x,y", "lon,lat").replace("-9999", "1000"), {}, "lat and lon are not degrees"),
        (CLEAN.replace("lat,lon", "lon,lat"), {}, "look swapped"),
        (HEADER + ",datum\n" + each_line("{},WGS84", BODY).replace("WGS84", "EGM96", 1), {}, "mix vertical datums"),
        (CLEAN, {"crs": "EPSG:3413"}, "4 in the other hemisphere than crs"),
        (HEADER, {}, "no rows"),
        ("", {}, "empty"),
        (gzip.compress(CLEAN.encode())[:-20], {}, "damaged or cut short"),
        (bytes(range(256)) * 9, {}, "not text"),
        (CLEAN + "1," * MAX_LINE, {}, "line 6 is longer than the limit"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_unclear_is_refused_in_one_line(tmp_path, text, options, message):
    path = tmp_path / "points.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(InputError, match=message) as caught:
        read_points(path, **options)
    assert "\n" not in str(caught.value)
    assert "points.csv" in str(caught.value) or "encoding" in options


def test_options_settle_what_is_unclear(read):
    assert read(AMBIGUOUS, date_order="dmy").table["time"][0] == pd.Timestamp("2019-03-05 10:20:30")
    assert read(AMBIGUOUS, date_order="mdy").table["time"][0] == pd.Timestamp("2019-05-03 10:20:30")
    assert [read(WHOLE, decimal=mark).table["h"][0] for mark in ",."] == [3.103, 3103]
    russian = (HEADER + ",mission\n" + each_line("{},Восток", BODY)).encode("cp1251")
    assert read(russian, encoding="cp1251").table["mission"][0] == "Восток"
    assert "set encoding" in read(russian).notes[1]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (BODY, ["time", "lat", "lon", "h"]),
        (each_line("{},7,8,9", BODY), ["time", "latitude", "longitude", "elev", "sigma", "sigma"]),
        (BODY.replace("T", " ").replace(",", " "), ["date", "time", "lat", "lon", "h"]),
        ("a,b,c,d\n" + BODY, ["time", "lat", "lon", "h"]),
        (BODY, {"time": 1, "lat": 2, "lon": 3, "h": 4}),
        (CLEAN.replace("lat,lon", "lon,lat"), {"lat": "lon", "lon": "lat"}),
        (CLEAN.replace(",h\n", ",Surface Z (m)\n"), {"h": "surface z"}),
        (HEADER + ",track\n" + each_line("{},7", BODY), {"track": None}),
    ],
)
def test_columns(read, text, columns):
    pd.testing.assert_frame_equal(read(text, columns=columns).table, EXPECTED)


def test_a_list_at_odds_with_a_full_header_yields_to_it(read):
    reading = read(CLEAN, columns=["lon", "lat", "h", "time"])
    pd.testing.assert_frame_equal(reading.table, EXPECTED)
    assert "header was used" in reading.warnings[0]


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "inf", "-9999", "-9999.00", "3.4028235e38", "1.797e308"])
def test_a_missing_height_is_counted(read, cell):
    reading = read(CLEAN.replace("3103.5", cell))
    assert reading.table["h"].tolist() == EXPECTED["h"][1:].tolist()
    assert (reading.dropped, reading.warnings) == ({"with no height": 1}, [])


@pytest.mark.parametrize(
    ("line", "reason", "shown"),
    [
        ("2019-03-05T10:20:34,-75.3,-100,about 3000", "with no height", "'about 3000'"),
        ("Total,-80,-300,9000", "with no time", "'Total'"),
        ("2019-02-30T10:20:34,-75.3,-100,3000", "with no time", "'2019-02-30T10:20:34'"),
        ("2019-03-05T10:20:34,-75.3", "with the wrong number of columns", "-75.3'"),
    ],
)
def test_a_corrupted_row_is_counted_and_shown(read, line, reason, shown):
    reading = read(CLEAN + line)
    pd.testing.assert_frame_equal(reading.table, EXPECTED)
    assert reading.dropped == {reason: 1}
    assert shown in reading.warnings[0]


def test_a_corrupted_first_row_is_counted_with_no_header_too(read):
    reading = read(BODY.replace("-75.125,-100.25,3103.5", "n/a,n/a,n/a"), columns=["time", "lat", "lon", "h"])
    assert reading.dropped == {"with no height": 1}


def test_projected_positions(read):
    assert read(PROJECTED, crs=3031).table["x"].tolist() == [-9999, 2000]
    assert read("# crs: EPSG:3413\n" + PROJECTED).table.attrs == {"crs": "EPSG:3413"}
    assert read(PROJECTED.replace("x,", "x (km),"), crs=3031).table["x"][1] == 2e6


def test_labels_are_trimmed_and_in_one_unicode_form(read):
    names = ["Côte 1", " Co\u0302te 1 ", "Côte\xa01", "Côte 1\0"]
    text = "\n".join([HEADER + ",mission", *map(",".join, zip(BODY.split(), names, strict=True))])
    assert set(read(text).table["mission"]) == {"Côte 1"}


def between(low, high):
    return st.floats(low, high).filter(lambda value: abs(value) not in (999, 999.9, 999.99))


TIMES = st.datetimes(pd.Timestamp("1975-01-01").to_pydatetime(), pd.Timestamp("2060-01-01").to_pydatetime())
ROWS = st.lists(st.tuples(TIMES, between(-89, -60), between(-180, 180), between(-200, 4500)), min_size=1, max_size=30)


def table_of(rows):
    return pd.DataFrame(rows, columns=list(EXPECTED)).astype({"time": "datetime64[ns]"})


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    rows=ROWS,
    order=st.permutations(list(EXPECTED)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    form=st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f", "%Y/%m/%d %H:%M:%S.%f", "%d %b %Y %H:%M:%S.%f"]),
    above=st.sampled_from(["", "# ", "Heights at 75° S\n\n"]),
)
def test_any_table_in_any_dialect_reads_back(tmp_path_factory, rows, order, marks, encoding, line_end, form, above):
    table, path = table_of(rows), tmp_path_factory.getbasetemp() / "dialect.txt"
    text = table[order].to_csv(sep=marks[0], decimal=marks[1], index=False, date_format=form, lineterminator="\n")
    path.write_bytes((above + text).replace("\n", line_end).encode(encoding))
    pd.testing.assert_frame_equal(next(read_each(path)).table, table, check_exact=True)


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(
    rows=ROWS,
    mission=st.text('=+-@,;"#ab é\n', min_size=1).map(lambda text: f"{text.strip()}x"),
    suffix=st.sampled_from([".csv", ".parquet"]),
)
def test_what_firnline_writes_reads_back(tmp_path_factory, rows, mission, suffix):
    table = table_of(rows).assign(mission=mission)
    [path] = write_product(table, tmp_path_factory.getbasetemp() / f"own{suffix}")
    pd.testing.assert_frame_equal(next(read_each(path)).table, table, check_exact=True)


def test_a_long_gap_does_not_hide_the_table(read):
    reading = read(CLEAN + "2019-03-26T00:00:00,,,\n" * 40 + BODY * 3)
    assert (len(reading.table), reading.dropped) == (16, {"with no height": 40})
