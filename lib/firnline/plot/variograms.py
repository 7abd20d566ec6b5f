"""Semivariograms with their fits, the noise map, and the cross-validation of kriging."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from firnline.geostat.noise_neighbourhoods import LocalNoise
from firnline.geostat.variogram_model import Structure
from firnline.numerics.robust import MAD_TO_SIGMA
from firnline.plot.maps import draw_field, grid_figure
from firnline.plot.style import ERRORS, GREEN, GREY, INK, PAPER, RECOMMENDED, chart_figure
from firnline.surface.terrain import TerrainFit

_AXIS_LABELS = {"xlabel": "Lag (km)", "ylabel": "Semivariance (m²)"}


def draw_local_noise(ax: Axes, local: LocalNoise, label: str = "Recommended", color: str = RECOMMENDED) -> None:
    """One neighbourhood's semivariogram, and its polynomial carried to zero lag."""
    outcome = f"{local.noise:.3g} m" if np.isfinite(local.noise) else "no valid fit"
    ax.plot(local.lag / 1000, local.semivariance, "o", color=color, label=f"{label}: {outcome}")
    lags = np.linspace(0, local.lag.max(initial=0), 100)
    ax.plot(lags / 1000, local.polynomial(lags), color=color, linewidth=1.2)
    ax.set(**_AXIS_LABELS)
    ax.legend()


def noise_charts(noise: xr.Dataset, local: LocalNoise, published: LocalNoise) -> Figure:
    """One node's semivariogram by both methods, and the two methods node by node."""
    figure, (left, right) = chart_figure(1, 2)
    draw_local_noise(left, local)
    draw_local_noise(left, published, "As published", PAPER)
    left.set(xlim=(0, None), ylim=(0, None))

    right.plot(np.ravel(noise["noise"]), np.ravel(noise["noise_paper"]), ".", alpha=0.6)
    right.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    right.set(xlabel="Noise, recommended (m)", ylabel="Noise, as published (m)", xlim=(0, None), ylim=(0, None))
    return figure


def noise_maps(noise: xr.Dataset, marked: tuple[float, float]) -> Figure:
    """The noise by both methods on one colour scale, with the node at `marked` (x, y) shown."""
    figure, (left, right) = grid_figure(noise, columns=2)
    both_methods = noise[["noise", "noise_paper"]].to_dataarray()
    low, high = np.nanpercentile(both_methods, [2, 98])
    draw_field(left, noise["noise"], "", cmap=ERRORS, vmin=low, vmax=high)
    draw_field(right, noise["noise_paper"], "Noise (m)", cmap=ERRORS, vmin=low, vmax=high)
    for ax, title in ((left, "Recommended"), (right, "As published")):
        Axes.plot(ax, *marked, "o", markerfacecolor="white", color=INK, markersize=6)
        ax.set_title(title, y=1)
    return figure


def variogram_charts(fit: TerrainFit) -> Figure:
    """The survey's variograms and models on linear and logarithmic axes, or beside those of its classes."""
    figure, (left, right) = chart_figure(1, 2)
    _draw_variogram_model(left, fit.structure)
    left.set(xlim=(0, None), ylim=(0, None), **_AXIS_LABELS)
    left.legend()

    if fit.by_class:
        _draw_class_models(right, fit.by_class)
    else:
        _draw_variogram_model(right, fit.structure)
    right.set(xscale="log", yscale="log", **_AXIS_LABELS)
    right.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    right.xaxis.set_major_formatter("{x:g}")
    right.tick_params(axis="x", which="minor", labelbottom=False)
    return figure


def _draw_class_models(ax: Axes, by_class: dict[int, Structure]) -> None:
    for number, model in by_class.items():
        lag = model.variogram["lag"]
        (dots,) = ax.plot(lag / 1000, model.variogram["semivariance"], "o", label=f"Class {number}")
        ax.plot(lag / 1000, model.covariance.semivariance(lag), color=dots.get_color())
    ax.legend()


def _draw_variogram_model(ax: Axes, model: Structure) -> None:
    """The plain and residual variograms, the model in use, and Herzfeld's Eq. 4 alone where that differs."""
    table = model.variogram
    ax.plot(table["lag"] / 1000, table["semivariance"], "o", color=INK, label="Plain")
    ax.plot(table["lag"] / 1000, table["residual"], "o", color=GREEN, markerfacecolor="none", label="Residual")

    covariance = model.covariance
    if len(table) > 1:
        shortest_lag = max(table["lag"].iloc[0], 1)
        longest_lag = table["lag"].iloc[-1]
    else:
        shortest_lag = 1
        longest_lag = covariance.practical_range
    lags = np.geomspace(shortest_lag, longest_lag, 200)
    ax.plot(lags / 1000, covariance.semivariance(lags), color=RECOMMENDED, label="Model in use")

    if model.paper != covariance:
        without_slope = covariance.sill - covariance.signal(lags)
        ax.plot(lags / 1000, without_slope, ":", color=RECOMMENDED, label="less its slope")
        ax.plot(lags / 1000, model.paper.semivariance(lags), "--", color=PAPER, label="Eq. 4 alone")


def validation_charts(held_out: pd.DataFrame) -> Figure:
    """Cross-validated errors over the stated ones, and the one against the other."""
    figure, (left, right) = chart_figure(1, 2)
    edges = np.linspace(-5, 5, 61)
    for suffix, label, colour in (("", "In use", RECOMMENDED), ("_paper", "Eq. 4 alone", PAPER)):
        residual = held_out[f"residual{suffix}"]
        error = held_out[f"error{suffix}"]
        counts, _ = np.histogram(residual / error, edges)
        density = counts / len(held_out) / np.diff(edges)
        left.stairs(density, edges, color=colour, label=label, linewidth=1.4)

        decile = error.rank(method="first") * 10 // (len(error) + 1)
        stated = error.groupby(decile).median()
        actual = MAD_TO_SIGMA * residual.abs().groupby(decile).median()
        right.plot(stated, actual, "o-", color=colour)

    normal_density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    left.plot(edges, normal_density, color=GREY, linewidth=0.9, label="Normal")
    left.set(xlabel="Actual error / stated error", ylabel="Density")
    left.legend()
    right.axline((0, 0), slope=1, color=GREY, linewidth=0.9)
    right.set(xlabel="Stated error (m)", ylabel="Actual error, robust spread (m)", xlim=(0, None), ylim=(0, None))
    return figure
