"""Which notebooks suit an input. A notebook's metadata says what it `takes`, and what it `needs` of points."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from firnline import io
from firnline.api.loading import table_options
from firnline.corrections.relocated import relocation_state
from firnline.io.store import find_store
from firnline.report.catalogue import Notebook
from firnline.report.shared_input import load_shared
from firnline.tracks.geometry import covers_an_area, crossovers_of
from firnline.tracks.repeat_tracks import repeated_share

_KIND_IN_WORDS = {"points": "heights", "series": "a time series", "echoes": "radar echoes", "image": "an image"}
_SAMPLE_SIZE = 300_000
_LEAST_REPEATED = 0.3  # the share of the points on repeated lines

_LACKING = {
    "area": "it maps a surface, and these points lie along a few lines",
    "crossovers": "it needs crossovers, and these passes do not cross",
    "repeats": "it needs repeated lines, and few of these points lie on any",
    "backscatter": "it needs a radar's backscatter, and these points have none",
    "nadir": "these heights need no slope correction",
}


def unsuited(notebooks: Iterable[Notebook], parameters: Mapping[str, Any]) -> dict[str, str]:
    """The notebooks that do not suit the `inputs` of these common parameters, each with the reason."""
    kind = _kind_of_input(parameters)
    survey = _Survey(parameters)
    reasons = {}
    for notebook in notebooks:
        if not notebook.takes:
            reasons[notebook.name] = "it needs no data"
        elif kind not in notebook.takes:
            wanted = " or ".join(_KIND_IN_WORDS.get(taken, taken) for taken in notebook.takes)
            reasons[notebook.name] = f"it takes {wanted}, not {_KIND_IN_WORDS[kind]}"
        elif kind == "points":
            lacking = [need for need in notebook.needs if not getattr(survey, need)]
            if lacking:
                reasons[notebook.name] = _LACKING[lacking[0]]
    return reasons


def _kind_of_input(parameters: Mapping[str, Any]) -> str:
    if find_store(parameters["inputs"]):
        return "points"
    return io.identify(io.find_files(parameters["inputs"]), **table_options(parameters))


class _Survey:
    """Whether a sample of the selected points meets each need."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self._parameters = parameters

    @cached_property
    def _sample(self) -> pd.DataFrame:
        return load_shared(self._parameters).points.sample(_SAMPLE_SIZE)

    @cached_property
    def _crossovers(self) -> pd.DataFrame:
        return crossovers_of(self._sample)

    @cached_property
    def area(self) -> bool:
        return covers_an_area(self._sample, self._crossovers)

    @property
    def crossovers(self) -> bool:
        return len(self._crossovers) > 0

    @property
    def repeats(self) -> bool:
        return repeated_share(self._sample) >= _LEAST_REPEATED

    @property
    def backscatter(self) -> bool:
        return "backscatter" in self._sample

    @property
    def nadir(self) -> bool:
        already_relocated, _ = relocation_state(self._sample)
        return not already_relocated
