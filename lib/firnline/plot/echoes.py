"""Radar echoes with their fits, and the heights that they give."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr

from firnline.corrections.leading_edge import find_edges
from firnline.echoes import Echoes
from firnline.plot.maps import draw_points, map_figure
from firnline.plot.style import BLUE, GREY, INK, ORANGE, chart_figure
from firnline.points import bounds_of, checked_points, crs_of

_PASS_LABELS = {"h": "Height (m)", "retracking_correction": "Correction (m)", "backscatter": "Energy (dB)"}


def echo_charts(echoes: Echoes, points: pd.DataFrame, threshold: float) -> Figure:
    """Six echoes from across the record, each with what both retrackers make of it."""
    figure, axes = chart_figure(2, 3, height=5, sharex=True, sharey=True)
    evenly_spaced = np.linspace(0, len(points) - 1, axes.size + 2).astype(int)
    shown = points.iloc[evenly_spaced[1:-1]]
    power = echoes.power[shown["echo"]]
    power = power / power.max(axis=1, keepdims=True)
    erf_fits = find_edges(power, "erf", threshold=threshold, first_gate=echoes.first_gate)
    ocog_edges = find_edges(power, "ocog", threshold=threshold, first_gate=echoes.first_gate)

    for number, ax in enumerate(axes.flat):
        _draw_echo(ax, power[number], erf_fits.iloc[number], ocog_edges["gate"].iloc[number])
        ax.set_title(_echo_title(shown.iloc[number]))

    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4)
    figure.supxlabel("Gate", size=10)
    figure.supylabel("Power / peak power", size=10)
    return figure


def _echo_title(point: pd.Series) -> str:
    hemisphere = "S" if point["lat"] < 0 else "N"
    title = f"{abs(point['lat']):.2f}°{hemisphere}"
    if "mode" in point:
        title += f", {point['mode']} mode"
    return title


def _draw_echo(ax: Axes, power: np.ndarray, erf_fit: pd.Series, ocog_gate: float) -> None:
    ax.plot(power, ".-", color=GREY, linewidth=0.7, label="Echo")

    gates = np.linspace(erf_fit["start"], erf_fit["stop"] - 1, 100)
    share_risen = ndtr((gates - erf_fit["gate"]) / erf_fit["width"])
    curve = erf_fit["floor"] + erf_fit["amplitude"] * share_risen
    half_power = erf_fit["floor"] + erf_fit["amplitude"] / 2
    ax.plot(gates, curve, "o-", markevery=[], color=BLUE, label="Error function")  # a dot in the legend alone
    ax.plot(erf_fit["gate"], half_power, "o", color=BLUE, markersize=6)

    ocog_power = np.interp(ocog_gate, np.arange(len(power)), power)
    ax.plot(ocog_gate, ocog_power, "D", color=ORANGE, label="OCOG threshold")
    ax.axvline(len(power) / 2, color=INK, linewidth=0.7, linestyle=":", label="Middle of the window")


def pass_charts(points: pd.DataFrame) -> Figure:
    """Height, retracking correction and energy along the longest pass."""
    points = checked_points(points)
    longest_track = points["track"].mode()[0]
    on_pass = points[points["track"] == longest_track]
    start = on_pass.iloc[0]
    distance_km = np.hypot(on_pass["x"] - start["x"], on_pass["y"] - start["y"]) / 1000

    figure, axes = chart_figure(3, height=5.6, sharex=True)
    for ax, (column, label) in zip(axes, _PASS_LABELS.items(), strict=True):
        ax.plot(distance_km, on_pass[column], ".", markersize=2.5)
        ax.set_ylabel(label)
    axes[-1].set_xlabel("Distance along the pass (km)")
    return figure


def echo_maps(points: pd.DataFrame) -> Figure:
    """The retracked heights and the returned energy."""
    points = checked_points(points)
    figure, (left, right) = map_figure(crs_of(points), bounds_of(points), columns=2)
    draw_points(left, points, points["h"], "Apparent height (m)")
    draw_points(right, points, points["backscatter"], "Returned energy (dB)")
    return figure
