"""All that is known of the tables that services and readers export: their marks, flags and missions.

To read another such table, add its entry here, and any new spelling of a column to `column_names`.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Source:
    """A kind of table. It has all the columns of at least one of its `signatures`."""

    name: str
    mission: str
    signatures: tuple[tuple[str, ...], ...]
    time_units: dict[str, str] = field(default_factory=dict)  # of numeric columns that do not state them
    beam_names: dict[str, str] = field(default_factory=dict)  # by the code in the table


@dataclass(frozen=True)
class Flag:
    """A quality column. A row is bad if one of `bits` is set, or, where there are none, if its value is not `good`."""

    good: tuple[int, ...] = (0,)
    bits: dict[int, str] = field(default_factory=dict)  # what each means


@dataclass(frozen=True)
class Mission:
    """An altimeter, and the years that its data can come from."""

    first_day: str
    last_day: str | None = None  # None while it flies
    laser: bool = False


ATLAS_TIME = "GPS seconds since 2018-01-01 00:00:18"
"""ICESat-2's `delta_time`. That instant was midnight in UTC."""

_ATLAS_COLUMNS = {"delta_time": ATLAS_TIME}
_GROUND_TRACKS = {"10": "gt1l", "20": "gt1r", "30": "gt2l", "40": "gt2r", "50": "gt3l", "60": "gt3r"}

SOURCES = (
    Source(
        "SlideRule",
        "ICESat-2",
        (("h_mean", "gt"), ("h_mean", "spot"), ("h_mean", "rgt"), ("pflags",)),
        _ATLAS_COLUMNS,
        _GROUND_TRACKS,
    ),
    Source("ATL06", "ICESat-2", (("h_li",), ("atl06_quality_summary",)), _ATLAS_COLUMNS, _GROUND_TRACKS),
    Source(
        "ATL11",
        "ICESat-2",
        (("h_corr", "quality_summary"), ("h_corr", "ref_pt"), ("h_corr", "rgt")),
        _ATLAS_COLUMNS,
    ),
    Source("ICESat-2", "ICESat-2", (("rgt", "gt"), ("rgt", "spot"), ("sigma_geo_h",)), _ATLAS_COLUMNS, _GROUND_TRACKS),
    Source("GLAS", "ICESat", (("elev_use_flg",),)),
)
"""The first that fits a table is taken."""

MISSION_OF_BEAM = dict.fromkeys(_GROUND_TRACKS.values(), "ICESat-2")
"""Names of beams that only one mission has."""

FLAGS = {
    "atl06_quality_summary": Flag(),
    "quality_summary": Flag(),  # ATL11
    # SlideRule. Bit 4 says only that the fit took its last iteration, and SlideRule holds such a height valid.
    "pflags": Flag(bits={1: "too short a spread of photons", 2: "too few photons", 8: "out of bounds"}),
    "elev_use_flg": Flag(),  # GLAS
    "sigma_att_flg": Flag(),
    "sat_corr_flg": Flag(good=(0, 1, 2)),
    "i_numPk": Flag(good=(1,)),
    "waveform_qual_ice_20_ku": Flag(),  # Sentinel-3
    "retracking_ice1_qual": Flag(),  # FDR4ALT
}

UNCLEAR_FLAGS = ("quality", "quality_flag", "qual", "qual_flag", "q_flag", "q_flg", "qc", "qc_flag", "flag", "valid")
"""Names under which some tables mark good rows with 0, and others with 1. They are applied only when asked for."""

MISSIONS = {
    "Seasat": Mission("1978-06-26", "1978-10-10"),
    "Geosat": Mission("1985-03-12", "1990-01-31"),
    "ERS-1": Mission("1991-07-17", "2000-03-31"),
    "ERS-2": Mission("1995-04-21", "2011-09-05"),
    "Envisat": Mission("2002-03-01", "2012-04-08"),
    "ERS or Envisat": Mission("1991-07-17", "2012-04-08"),
    "ICESat": Mission("2003-01-13", "2009-10-31", laser=True),
    "IceBridge": Mission("1993-01-01", "2021-12-31", laser=True),  # with the earlier flights of its laser
    "CryoSat-2": Mission("2010-04-08"),
    "SARAL": Mission("2013-02-25"),
    "Sentinel-3": Mission("2016-02-16"),
    "Sentinel-3A": Mission("2016-02-16"),
    "Sentinel-3B": Mission("2018-04-25"),
    "ICESat-2": Mission("2018-09-15", laser=True),
    "GEDI": Mission("2018-12-05", laser=True),
}

MISSION_ALIASES = {
    "IS2": "ICESat-2",
    "ATLAS": "ICESat-2",
    "ICESat-1": "ICESat",
    "GLAS": "ICESat",
    "ATM": "IceBridge",
    "LVIS": "IceBridge",
    "OIB": "IceBridge",
    "CS2": "CryoSat-2",
    "CryoSat": "CryoSat-2",
    "AltiKa": "SARAL",
    "S3A": "Sentinel-3A",
    "S3B": "Sentinel-3B",
}
