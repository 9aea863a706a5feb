"""Mean response ratios over many records and designs, as in Sadek, Mohraz and Lew's figures."""

import itertools
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from drivers.roles import DampingRatio
from formats.ground_motion import load_record
from formats.settings import NotNegative, Number, Positive, Section
from physics import tuning
from physics.earthquake import GroundMotion
from physics.errors import InputError
from physics.orifice import LOWEST_MEASURED_HEAD_LOSS
from physics.quantities import Array, peak
from physics.response import Loading, resolving_step_s, time_history
from physics.sizing import open_length_m, uniform_tube
from physics.structure import oscillator
from physics.system import System, assemble

_MOST_HISTORIES = 5_000_000


class Ranges(Section):
    """Every combination is computed. With no frequency ratios or head losses, each design follows Sadek's rules."""

    periods_s: list[Annotated[Number, Field(ge=0.02, le=30)]] = [round(0.1 * k, 1) for k in range(1, 31)]
    mass_ratios: list[Annotated[Positive, Field(le=0.5)]] = [0.005, 0.01, 0.02, 0.04]
    damping_ratios: list[DampingRatio] = [0.02, 0.05]
    length_ratios: list[Annotated[Number, Field(ge=0.05, le=0.95)]] = [tuning.SADEK_LENGTH_RATIO]
    frequency_ratios: list[Annotated[Number, Field(ge=0.2, le=5)]] = []
    head_losses: list[Annotated[NotNegative, Field(le=1e6)]] = []
    peak_g: Annotated[Positive, Field(le=10)] = 0.25


@dataclass(frozen=True)
class Study:
    records: list[str]
    rows: list[dict[str, float]]
    varied: list[str]
    """The keys of `rows` that were given several values."""
    warnings: list[str]


def read_folder(folder: Path, unit: str | None, dt_s: float | None) -> tuple[dict[str, GroundMotion], list[str]]:
    """The unit and the time step serve only the files that lack them.

    A file that cannot be read is named and left out.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder of records")
    motions = {}
    warnings = []
    for path in sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")):
        problems = []
        for its_step, its_unit in dict.fromkeys(itertools.product((None, dt_s), (None, unit))):
            try:
                motions[path.name] = load_record(path, unit=its_unit, dt_s=its_step).scaled(1.0)
                break
            except InputError as error:
                problems.append(" ".join(str(error).split()))
        else:
            warnings.append(f"left out {problems[-1]}")
    if not motions:
        raise InputError("\n".join([f"{folder}: holds no record that can be read", *warnings[:5]]))
    return motions, warnings


def _peaks(system: System, loading: Loading) -> tuple[float, float, float]:
    response = time_history(system, loading)
    return peak(response.displacement_m), peak(response.acceleration_m_s2), peak(response.level_m)


def _one_structure(
    period_s: float, damping: float, ranges: Ranges, motions: list[GroundMotion]
) -> list[dict[str, float]]:
    structure = oscillator(1.0, math.tau / period_s, damping)
    designs = []
    systems = []
    for mass, length in itertools.product(ranges.mass_ratios, ranges.length_ratios):
        ratios = ranges.frequency_ratios or [tuning.sadek_frequency_ratio(mass)]
        for ratio, loss in itertools.product(
            ratios, ranges.head_losses or [tuning.sadek_head_loss(mass, ranges.peak_g)]
        ):
            tube = uniform_tube(open_length_m(ratio * math.tau / period_s), length, mass)
            systems.append(assemble(structure, [tube.absorber(loss)]))
            designs.append(
                ({"mass_ratio": mass, "length_ratio": length, "frequency_ratio": ratio, "head_loss": loss}, tube)
            )
    systems.append(assemble(structure))
    step = resolving_step_s(systems[-1])
    loadings = (Loading.of(motion.dt_s, motion.acceleration_m_s2).refined(step) for motion in motions)
    peaks: Array = np.array([[_peaks(system, loading) for system in systems] for loading in loadings])
    rows = []
    for index, (design, tube) in enumerate(designs):
        row = {"period_s": period_s, "damping_ratio": damping, **design}
        for place, name in enumerate(("displacement", "acceleration")):
            ratios_found = peaks[:, index, place] / peaks[:, -1, place]
            row[f"{name}_ratio_mean"] = float(ratios_found.mean())
            row[f"{name}_ratio_cov"] = (
                float(ratios_found.std(ddof=1) / ratios_found.mean()) if len(motions) > 1 else 0.0
            )
        rows.append(row | {"stroke_past_legs": float(np.mean(peaks[:, index, 2] > tube.vertical_length_m))})
    return rows


def run_study(
    motions: dict[str, GroundMotion], ranges: Ranges, progress: Callable[[float], None] = lambda _: None
) -> Study:
    """On all cores: the compiled integrator releases the interpreter, so threads are enough."""
    count = len(motions) * math.prod(len(values) or 1 for values in vars(ranges).values() if isinstance(values, list))
    if count > _MOST_HISTORIES:
        raise InputError(
            f"this study has {count:,} time histories, and the limit is {_MOST_HISTORIES:,}. Narrow a range"
        )
    scaled = [motion.scaled(ranges.peak_g) for motion in motions.values()]
    structures = list(itertools.product(ranges.periods_s, ranges.damping_ratios))
    rows = []
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        for done, part in enumerate(
            pool.map(lambda pair: _one_structure(pair[0], pair[1], ranges, scaled), structures), 1
        ):
            rows += part
            progress(done / len(structures))
    finally:
        pool.shutdown(cancel_futures=True)
    warnings = []
    if spilled := float(np.mean([row["stroke_past_legs"] for row in rows] or 0)):
        warnings.append(
            f"in {spilled:.0%} of the histories the liquid's stroke exceeds its legs, where the model does not hold"
        )
    if any(row["head_loss"] < LOWEST_MEASURED_HEAD_LOSS for row in rows):
        warnings.append(
            f"some head losses are below the least that Wu measured in a real tube ({LOWEST_MEASURED_HEAD_LOSS})"
        )
    axes = {
        "period_s": ranges.periods_s,
        "frequency_ratio": ranges.frequency_ratios,
        "head_loss": ranges.head_losses,
        "length_ratio": ranges.length_ratios,
        "mass_ratio": ranges.mass_ratios,
        "damping_ratio": ranges.damping_ratios,
    }
    return Study(list(motions), rows, [key for key, values in axes.items() if len(values) > 1], warnings)
