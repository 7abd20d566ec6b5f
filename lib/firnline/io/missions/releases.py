"""Telling which of several releases of one granule is the newest."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from firnline.io.missions.catalogue import GRANULE_NAMES


class _Release(NamedTuple):
    path: Path
    rank: tuple[str, ...]  # the greater is the newer
    start: str  # with `stop`, as the name has them, or "" where it has none
    stop: str

    def covers(self, other: "_Release") -> bool:
        """Whether the middle of the other's time is in this one's. Reprocessing moves the ends by some seconds."""
        if not self.start:
            return True
        try:
            start, stop, other_start, other_stop = map(datetime.fromisoformat, (*self[2:], *other[2:]))
        except ValueError:
            return False
        return start <= other_start + (other_stop - other_start) / 2 <= stop


def superseded(paths: Sequence[Path]) -> dict[Path, Path]:
    """For each file of which `paths` also holds a newer release, the newest one. The files' names tell."""
    releases_of_granule = defaultdict(list)
    for path in paths:
        for pattern in GRANULE_NAMES:
            name = re.search(pattern, f"{path.parent.name}/{path.name}")
            if name is None:
                continue
            fields = name.groupdict("")
            granule = tuple(value for field, value in fields.items() if field.startswith("granule"))
            rank = (fields["release"], fields.get("until", ""), fields.get("version", ""))
            release = _Release(path, rank, fields.get("start", ""), fields.get("stop", ""))
            releases_of_granule[pattern, granule].append(release)
            break

    newer_of = {}
    for releases in releases_of_granule.values():
        for release in releases:
            newer = [other for other in releases if other.rank > release.rank and other.covers(release)]
            if newer:
                newer_of[release.path] = max(newer, key=lambda other: other.rank).path
    return newer_of
