"""The figures of the error_calibration report: whether stated errors hold."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import norm

from firnline.change.epochs import middles
from firnline.plot.style import GREY, INK, PAPER, RECOMMENDED, SIGMAS_95, chart_figure
from firnline.validation.split_half import SplitHalf


def coverage_chart(table: pd.DataFrame) -> Figure:
    """The rows of a `coverage_table` against the 95% that they should reach."""
    figure, ax = chart_figure(height=5)
    names = table["quantity"].str.capitalize() + ": " + table["case"]
    row_of_name, case_names = pd.factorize(names)
    for method, colour, nudge in (("paper", PAPER, -0.12), ("recommended", RECOMMENDED, 0.12)):
        is_method = (table["method"] == method).to_numpy()
        rows = table[is_method]
        position = row_of_name[is_method]
        ax.errorbar(
            100 * rows["coverage"],
            position + nudge,
            xerr=100 * rows["coverage_error"],
            fmt="o",
            color=colour,
            markersize=6,
            label=method.capitalize(),
        )

    ax.set_yticks(np.arange(len(case_names)), case_names)
    ax.axvline(95, color=INK, linewidth=1, linestyle="--")
    ax.set(xlabel="95% intervals that hold the truth (%)", xlim=(0, 102), ylim=(len(case_names) - 0.5, -0.5))
    ax.legend(loc="upper left")
    return figure


def split_half_chart(check: SplitHalf, edges: np.ndarray) -> Figure:
    """The halves' differences in predicted errors: through time, and beside the normal curve."""
    figure, (left, right) = chart_figure(1, 2, sharey=True, width_ratios=[3, 1])
    scores = check.difference / check.predicted
    left.plot(middles(edges), scores.T, ".", color=RECOMMENDED, alpha=0.5)
    left.axhspan(-SIGMAS_95, SIGMAS_95, color=GREY, alpha=0.15, linewidth=0)
    left.set(ylabel="Difference / predicted error")

    known_scores = scores[np.isfinite(scores)]
    right.hist(known_scores, 30, density=True, orientation="horizontal", color=RECOMMENDED, alpha=0.7)
    score = np.linspace(-4, 4, 101)
    right.plot(norm.pdf(score), score, color=INK, linewidth=1)
    right.set(xlabel="Density")
    return figure
