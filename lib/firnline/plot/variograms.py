"""Semivariograms with their fits, the noise map, and the cross-validation of kriging."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from firnline.geostat.noise import LocalNoise
from firnline.geostat.variogram_model import Structure
from firnline.grids import Grid
from firnline.plot.maps import draw_field, map_figure
from firnline.plot.style import ERRORS, GREEN, GREY, INK, PAPER, RECOMMENDED, chart_figure
from firnline.surface.terrain import TerrainFit

_AXES = {"xlabel": "Lag (km)", "ylabel": "Semivariance (m²)"}


def draw_local_noise(ax: Axes, local: LocalNoise, label: str = "Recommended", color: str = RECOMMENDED) -> None:
    """One neighbourhood's semivariogram, and its polynomial carried to zero lag."""
    outcome = f"{local.noise:.3g} m" if np.isfinite(local.noise) else "no valid fit"
    ax.plot(local.lag / 1000, local.semivariance, "o", color=color, label=f"{label}: {outcome}")
    lags = np.linspace(0, local.lag.max(initial=0), 100)
    ax.plot(lags / 1000, local.polynomial(lags), color=color, linewidth=1.2)
    ax.set(**_AXES)
    ax.legend()


def noise_charts(noise: xr.Dataset, local: LocalNoise, published: LocalNoise) -> Figure:
    """One node's semivariogram by both methods, and the two methods node by node."""
    figure, (left, right) = chart_figure(1, 2)
    draw_local_noise(left, local)
    draw_local_noise(left, published, "As published", PAPER)
    left.set(xlim=(0, None), ylim=(0, None))
    right.plot(noise["noise"].to_numpy().ravel(), noise["noise_paper"].to_numpy().ravel(), ".", alpha=0.6)
    right.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    right.set(xlabel="Noise, recommended (m)", ylabel="Noise, as published (m)", xlim=(0, None), ylim=(0, None))
    return figure


def noise_maps(noise: xr.Dataset, marked: tuple[float, float]) -> Figure:
    """The noise by both methods on one colour scale, with one node marked."""
    grid = Grid.of(noise)
    figure, axes = map_figure(grid.crs, grid.bounds, columns=2)
    low, high = np.nanpercentile(noise[["noise", "noise_paper"]].to_dataarray(), [2, 98])
    for ax, name, title in zip(axes, ("noise", "noise_paper"), ("Recommended", "As published"), strict=True):
        draw_field(ax, noise[name], "Noise (m)" * (name != "noise"), cmap=ERRORS, vmin=low, vmax=high)
        Axes.plot(ax, *marked, "o", markerfacecolor="white", color=INK, markersize=6)
        ax.set_title(title, y=1)
    return figure


def variogram_charts(fit: TerrainFit) -> Figure:
    """The survey's variograms and models on linear and logarithmic axes, or beside those of its classes."""
    figure, (left, right) = chart_figure(1, 2)
    _draw_structure(left, fit.structure)
    left.set(xlim=(0, None), ylim=(0, None), **_AXES)
    left.legend()
    for number, structure in fit.by_class.items():
        lag = structure.variogram["lag"]
        (dots,) = right.plot(lag / 1000, structure.variogram["semivariance"], "o", label=f"Class {number}")
        right.plot(lag / 1000, structure.covariance.semivariance(lag), color=dots.get_color())
    if fit.by_class:
        right.legend()
    else:
        _draw_structure(right, fit.structure)
    right.set(xscale="log", yscale="log", **_AXES)
    right.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    right.xaxis.set_major_formatter("{x:g}")
    right.tick_params(axis="x", which="minor", labelbottom=False)
    return figure


def _draw_structure(ax: Axes, structure: Structure) -> None:
    table, covariance = structure.variogram, structure.covariance
    ax.plot(table["lag"] / 1000, table["semivariance"], "o", color=INK, label="Plain")
    ax.plot(table["lag"] / 1000, table["residual"], "o", color=GREEN, markerfacecolor="none", label="Residual")
    first, last = table["lag"].iloc[[0, -1]] if len(table) > 1 else (0, covariance.practical_range)
    lags = np.geomspace(max(first, 1), last, 200)
    ax.plot(lags / 1000, covariance.semivariance(lags), color=RECOMMENDED, label="Model in use")
    if structure.paper != covariance:
        ax.plot(lags / 1000, covariance.sill - covariance.signal(lags), ":", color=RECOMMENDED, label="less its slope")
        ax.plot(lags / 1000, structure.paper.semivariance(lags), "--", color=PAPER, label="Eq. 4 alone")


def validation_charts(held_out: pd.DataFrame) -> Figure:
    """Cross-validated errors over the stated ones, and the one against the other."""
    figure, (left, right) = chart_figure(1, 2)
    edges = np.linspace(-5, 5, 61)
    for ending, label, colour in (("", "In use", RECOMMENDED), ("_paper", "Eq. 4 alone", PAPER)):
        residual, error = held_out[f"residual{ending}"], held_out[f"error{ending}"]
        counts = np.histogram(residual / error, edges)[0]
        left.stairs(counts / len(held_out) / np.diff(edges), edges, color=colour, label=label, linewidth=1.4)
        tenth = error.rank(method="first") * 10 // (len(error) + 1)
        right.plot(error.groupby(tenth).median(), 1.4826 * residual.abs().groupby(tenth).median(), "o-", color=colour)
    left.plot(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), color=GREY, linewidth=0.9, label="Normal")
    left.set(xlabel="Actual error / stated error", ylabel="Density")
    left.legend()
    right.axline((0, 0), slope=1, color=GREY, linewidth=0.9)
    right.set(xlabel="Stated error (m)", ylabel="Actual error, robust spread (m)", xlim=(0, None), ylim=(0, None))
    return figure
