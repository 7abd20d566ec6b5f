"""Telling which altimeter a table's rows come from, and what follows from that. The facts are in `known`."""

import numpy as np
import pandas as pd

from firnline.column_names import spellings, split_label
from firnline.io.options import Columns
from firnline.io.raw import Raw
from firnline.io.tables.columns import label_named
from firnline.io.tables.dates import are_time_units
from firnline.io.tables.known import MISSION_ALIASES, MISSION_OF_BEAM, MISSIONS, SOURCES, Mission, Source
from firnline.io.tables.numbers import holds_numbers
from firnline.projection import EARTH_RADIUS

_LONGEST_LASER_STEP = 60.0
"""Metres along the track. ICESat-2's heights are 20 m apart, and a radar's are 85 m apart or more."""

_SLOWEST_GROUND_TRACK = 6000.0  # m/s
_FASTEST_GROUND_TRACK = 8000.0  # m/s

_MOST_STEPS_CHECKED = 10_000
_FEWEST_STEPS_CHECKED = 10
_CLOCK_TOLERANCE = pd.Timedelta(days=1)

_MISSION_BY_SPELLING = {
    spellings(name).whole: MISSIONS[MISSION_ALIASES.get(name, name)] for name in [*MISSIONS, *MISSION_ALIASES]
}


def add_known_units(raw: Raw, columns: Columns) -> None:
    """Give the numeric times of a known kind of table the units that it leaves unsaid."""
    source, _ = _recognise(raw, columns)
    if source is None:
        return
    for name, units in source.time_units.items():
        label = label_named(name, raw, columns)
        if label is None or not holds_numbers(raw.table[label]):
            continue
        _, unit_in_label = split_label(label)
        if not are_time_units(raw.units.get(label) or unit_in_label):
            raw.units[label] = units


def with_source(table: pd.DataFrame, raw: Raw, columns: Columns) -> pd.DataFrame:
    """The converted table with the mission that its columns reveal, and with laser heights marked."""
    source, source_rows = _recognise(raw, columns)
    mission = None
    if source is not None:
        mission = pd.Series(source.mission, table.index, dtype="str").where(source_rows)
        if "beam" in table:
            table = table.assign(beam=table["beam"].replace(source.beam_names))
        raw.notes.append(f"Its columns are those of {source.name}.")
    elif "beam" in table and table["beam"].isin(list(MISSION_OF_BEAM)).any():
        mission = table["beam"].map(MISSION_OF_BEAM).astype("str")
    if "mission" not in table and mission is not None:
        table = table.assign(mission=mission)

    laser = _laser_rows(table, mission)
    says_enough = "relocated" in table and table["relocated"].all()  # as a saved point table does
    if says_enough or not laser.any():
        return table
    raw.notes.append("Laser heights, which need no slope correction.")
    relocated = laser | table["relocated"].to_numpy() if "relocated" in table else laser
    return table.assign(laser=laser, relocated=relocated)


def warn_of_dates(table: pd.DataFrame, raw: Raw) -> None:
    """Warn of dates in the future or outside their mission's life, which is how a wrong epoch shows."""
    if raw.simulated or table.empty:
        return
    cure = "check its times" if raw.ready else "check the epoch of its times (time_units)"
    time = table["time"]
    now = pd.Timestamp.now("UTC").tz_localize(None)
    future_count = (time > now + _CLOCK_TOLERANCE).sum()
    if future_count:
        raw.warnings.append(f"{future_count:,} row(s) are dated in the future, up to {time.max():%Y-%m-%d}; {cure}")
    if "mission" not in table:
        return

    for name, times in time.groupby(table["mission"], observed=True):
        mission = _mission_named(name)
        if mission is None:
            continue
        outside = times < pd.Timestamp(mission.first_day)
        life = f"from {mission.first_day}"
        if mission.last_day:
            outside |= times > pd.Timestamp(mission.last_day) + _CLOCK_TOLERANCE
            life += f" to {mission.last_day}"
        if outside.any():
            example = times[outside].iloc[0]
            raw.warnings.append(
                f"{outside.sum():,} row(s) are dated outside the life of {name} ({life}), such as "
                f"{example:%Y-%m-%d}; {cure}"
            )


def _recognise(raw: Raw, columns: Columns) -> tuple[Source | None, np.ndarray]:
    """The kind of table, and the rows that fill its signature: a table may also hold another mission's."""
    for source in SOURCES:
        rows = np.zeros(len(raw.table), bool)
        for signature in source.signatures:
            labels = [label_named(name, raw, columns) for name in signature]
            if None not in labels:
                rows |= raw.table[labels].notna().all(axis=1).to_numpy()
        if rows.any():
            return source, rows
    return None, np.zeros(len(raw.table), bool)


def _mission_named(name: object) -> Mission | None:
    return _MISSION_BY_SPELLING.get(spellings(str(name)).whole)


def _laser_rows(table: pd.DataFrame, revealed_mission: pd.Series | None) -> np.ndarray:
    """By the table's own mark, else by the mission, else by how closely the heights follow each other."""
    if "laser" in table:
        return table["laser"].to_numpy(bool)
    names = revealed_mission
    if "mission" in table:  # a name of the user's own, such as "gt1l winter", does not overrule the columns
        known_names = [name for name in table["mission"].dropna().unique() if _mission_named(name)]
        names = table["mission"].where(table["mission"].isin(known_names), revealed_mission)

    if names is not None and names.notna().any():
        missions = {name: _mission_named(name) for name in names.dropna().unique()}
        lasers = [name for name, mission in missions.items() if mission and mission.laser]
        return names.isin(lasers).to_numpy()
    return np.full(len(table), "relocated" not in table and _is_sampled_as_laser(table))


def _is_sampled_as_laser(table: pd.DataFrame) -> bool:
    """Whether most steps are flown at a satellite's speed, and are shorter than any radar's."""
    if len(table) <= _FEWEST_STEPS_CHECKED:
        return False
    time = table["time"].to_numpy()
    last_checked = min(len(time), _MOST_STEPS_CHECKED) - 1
    earliest = np.argpartition(time, last_checked)[: last_checked + 1]
    keys = [pd.factorize(table[name].iloc[earliest])[0] for name in ("track", "beam") if name in table]
    rows = earliest[np.lexsort([time[earliest], *keys])]

    if "lat" in table:
        lat = np.radians(table["lat"].to_numpy()[rows])
        lon = np.radians(table["lon"].to_numpy()[rows])
        north = EARTH_RADIUS * np.diff(lat)
        east = EARTH_RADIUS * np.cos(lat[1:]) * np.diff(lon)
    else:
        north = np.diff(table["y"].to_numpy()[rows])
        east = np.diff(table["x"].to_numpy()[rows])
    distance = np.hypot(east, north)
    seconds = np.diff(time[rows]) / np.timedelta64(1, "s")
    is_flown = (distance > _SLOWEST_GROUND_TRACK * seconds) & (distance < _FASTEST_GROUND_TRACK * seconds)
    return bool(np.mean(is_flown & (distance < _LONGEST_LASER_STEP)) > 0.5)
