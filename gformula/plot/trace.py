"""The paper's figure of the trace term."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from gformula.plot import canvas

SIZE = (9.5, 6.0)


def draw_traces(traces: pd.DataFrame, figure: Figure) -> None:
    panels = figure.subplots(2, 3, sharex=True, sharey="row").flat
    for ax, ((stage, truth), runs) in zip(panels, traces.groupby(["stage", "truth"], sort=False)):
        blips = sorted(runs["blip"].unique(), key=lambda blip: (len(blip), blip))
        canvas.axes(ax, f"Stage {stage}, true {truth}", "K" if stage == 2 else "")
        for place, blip in enumerate(blips):
            ax.boxplot(
                runs.loc[runs["blip"] == blip, "k"].to_numpy(),
                positions=[place],
                orientation="horizontal",
                widths=0.6,
                showfliers=False,
                patch_artist=True,
                boxprops={"facecolor": "#b8bcc2" if blip == truth else "white"},
                medianprops={"color": "black"},
            )
        sizes = [1 + blip.count("x") for blip in blips]
        ax.plot(sizes, range(len(blips)), "D", color=canvas.colour(1), markersize=4, zorder=3)
        canvas.rows(ax, blips)
    figure.supxlabel(
        "Simulated, n = 100. Grey: the true blip. Diamonds: the number of parameters. Outliers are not drawn.",
        fontsize="medium",
    )
