"""What a report says of its reference DEM."""

from collections.abc import Mapping

from firnline.corrections.reference_dem import ReferenceDem
from firnline.report.notebook import Report

LARGEST_CHECKSUMMED = 2**30
"""Bytes. A checksum reads the whole file, which the methods never do."""


def report_dem(report: Report, reference: ReferenceDem | None, dropped: Mapping[str, int] | None = None) -> None:
    """State the DEM's shift and bias, and the points `dropped` against it, and add them to the summary."""
    if reference is None:
        return
    path = reference.dem.path
    if path is not None and path.stat().st_size <= LARGEST_CHECKSUMMED:
        report.track(path)
    report.note(reference.sentence())
    report.dropped(dropped or {})
    report.values(**reference.summary())
