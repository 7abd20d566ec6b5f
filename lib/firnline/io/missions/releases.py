"""Telling which of several releases of one granule is the newest."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

_ICESAT2_NAME = re.compile(r"(?P<granule>ATL\d\d_\d{14}_\d{8})_(?P<release>\d{3}_\d\d)")


def superseded(paths: Sequence[Path]) -> dict[Path, Path]:
    """For each file of which `paths` also holds a newer release, the newest one. The files' names tell."""
    releases_of_granule: dict[str, dict[Path, str]] = defaultdict(dict)
    for path in paths:
        name = _ICESAT2_NAME.search(path.name)
        if name:
            releases_of_granule[name["granule"]][path] = name["release"]

    newer_of = {}
    for releases in releases_of_granule.values():
        newest = max(releases, key=releases.__getitem__)
        for path, release in releases.items():
            if release < releases[newest]:
                newer_of[path] = newest
    return newer_of
