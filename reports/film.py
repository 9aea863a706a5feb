"""A picture by which a person can judge a tracked film."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from calibration.film.surface import STRIPS
from calibration.film.tracking import Tracked
from formats.files import creating
from reports.page import COLOURS, trace


def film_picture(tracked: Tracked, folder: Path) -> Path:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    grid = figure.add_gridspec(2, len(tracked.samples), height_ratios=[3, 2])
    for place, sample in enumerate(tracked.samples):
        axis = figure.add_subplot(grid[0, place])
        height, width = sample.picture.shape
        axis.imshow(sample.picture, cmap="gray", vmin=0, vmax=255, aspect="auto")
        row = tracked.surface.row[sample.frame]
        tilt = tracked.surface.slope[sample.frame] * STRIPS / 2
        axis.plot([0, width - 1], [row - tilt, row + tilt], "--", color=COLOURS[1], linewidth=1.2)
        axis.set(xticks=[], yticks=[], ylim=(height, 0))
        axis.set_title(f"{tracked.time_s[sample.frame]:.1f} s" + ", lost" * bool(np.isnan(row)), fontsize=9)
    axis = figure.add_subplot(grid[1, :])
    trace(axis, tracked.time_s, 1000 * tracked.level_m, color=COLOURS[0], linewidth=1, label="level")
    if tracked.table_m is not None:
        trace(axis, tracked.time_s, 1000 * tracked.table_m, color=COLOURS[2], linewidth=1, label="table")
    axis.set(xlabel="Time (s)", ylabel="Displacement (mm)")
    axis.legend(frameon=False)
    with creating(folder / f"{tracked.film.stem}-frames.png") as path:
        figure.savefig(path, dpi=100)
    return path
