"""One decay, saved in the ways that labs save it.
Each writer returns the file and the options that a user would give.
"""

from functools import cache

import h5py
import numpy as np
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from tests import reference

STEP = 0.04
START = np.datetime64("2026-01-05T10:00:00", "us")
UNITS = {"m": 1.0, "mm": 1e3, "in": 1 / 0.0254, "V": 20.0}


@cache
def _clean():
    time = np.arange(12_000) * STEP / 10
    return time, reference.level_history(time, 12.0, 0.005, start=0.1)


def level_at(time, rng):
    return np.interp(time, *_clean()) + 0.35 + rng.normal(0, 1e-4, len(time))


def _lines(path, head, *columns, between=","):
    path.write_text("\n".join([*head, *(between.join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n")
    return path


def csv(path, time, level, unit):
    return _lines(path, [f"time (s),level ({unit})"], time.round(6), level), {}


def minutes(path, time, level, unit):
    return _lines(path, [f"time_min,level ({unit})"], (time / 60).round(9), level), {}


def unlabelled_minutes(path, time, level, unit):
    return _lines(path, [f"time,level ({unit})"], (time / 60).round(9), level), {}


def spreadsheet_days(path, time, level, unit):
    return _lines(path, [f"time,level ({unit})"], (46000.4 + time / 86400).round(10), level), {}


def coarse_times(path, time, level, unit):
    return _lines(path, [f"time (s),level ({unit})"], time.round(1), level), {}


def slowed_film(path, time, level, unit):
    return csv(path, 4 * time, level, unit)[0], {"time_scale": 0.25}


def rate_in_header(path, time, level, unit):
    return _lines(path, ["Sample rate: 25 Hz", f"index,level ({unit})"], (time / STEP).round().astype(int), level), {}


def oscilloscope(path, time, level, unit):
    head = ["X,CH1,Start,Increment,", f"Sequence,{unit},-2.0e+00,{STEP:e}"]
    return _lines(path, head, (time / STEP).round().astype(int), level, [""] * len(time)), {}


def runs_side_by_side(path, time, level, unit):
    head = [",".join(f'"Time (s) Run #{run}","Position ({unit}) Run #{run}"' for run in (1, 2))]
    return _lines(path, head, (time / 2).round(6), level[::-1], time.round(6), level), {"column": "Position Run #2"}


def plotter(path, time, level, unit):
    return _lines(path, ["ready"], [f"ms:{1000 * t:.0f}" for t in time], [f"level_{unit}:{y}" for y in level]), {}


def short_rows(path, time, level, unit):
    extra = [f"{t:.2f}" + ",21.5" * bool(row % 30 != 7) for row, t in enumerate(time)]
    return _lines(path, [f"time (s),temp (C),level ({unit}),other"], extra, level, -level), {}


def old_export(path, time, level, unit):
    lost = np.r_[0, np.diff(time) - STEP].round(6)
    return _lines(path, [f"time (s),lost_time (s),level ({unit})"], np.arange(len(time)) * STEP, lost, level), {}


def _stretches(time):
    """Blocks of at most 100 even samples."""
    breaks = np.flatnonzero(np.diff(time) > 1.5 * STEP) + 1
    return np.split(np.arange(len(time)), np.union1d(breaks, np.arange(100, len(time), 100)))


def _lvm(path, time, level, unit, *, stamps):
    text = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n"
    for rows in _stretches(time):
        start = time[rows[0]]
        text += f"\nDate\t2026/01/05\t\nTime\t10:00:{start:06.3f}\t\n" if stamps else ""
        text += (
            f"Y_Unit_Label\t{unit}\t\nX0\t{0 if stamps else start:.6f}\t\nDelta_X\t{STEP}\t\nX_Value\tlevel\tComment\n"
        )
        text += "".join(f"{time[row] - start:.3f}" * stamps + f"\t{level[row]}\n" for row in rows)
    path.write_text(text)
    return path, {}


def lvm_with_x0(path, time, level, unit):
    return _lvm(path, time, level, unit, stamps=False)


def lvm_that_restarts(path, time, level, unit):
    return _lvm(path, time, level, unit, stamps=True)


def tdms_segments(path, time, level, unit):
    with TdmsWriter(path) as writer:
        for rows in _stretches(time):
            start = START + np.timedelta64(round(1e6 * time[rows[0]]), "us")
            properties = {"wf_increment": STEP, "wf_start_time": start, "unit_string": unit}
            writer.write_segment([ChannelObject("g", "level", level[rows], properties)])
    return path, {}


def tdms_default_step_cut_off(path, time, level, unit):
    channels = {"time": (time, "s"), "level": (level, unit)}
    with TdmsWriter(path) as writer:
        writer.write_segment(
            [ChannelObject("g", name, v, {"wf_increment": 1.0, "unit_string": u}) for name, (v, u) in channels.items()]
        )
    path.write_bytes(path.read_bytes()[:-403])
    return path, {}


def simulink(path, time, level, unit):
    signals = np.array(
        [(0 * level, "table", "m"), (level, "level", unit)], [(key, object) for key in ("values", "label", "units")]
    )
    savemat(path, {"ScopeData": {"time": time, "signals": signals}}, appendmat=False)
    return path, {}


def stale_rate(path, time, level, unit):
    savemat(path, {"t": time, f"level_{unit}": level, "fs": 100.0}, appendmat=False)
    return path, {}


def matlab_7_3(path, time, level, unit):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["run/time"], file[f"run/level_{unit}"] = time[None], level[None]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path, {}


ASKING = {stale_rate: "'t' steps by 0.04 s.*'fs' steps by 0.01 s", unlabelled_minutes: "states no unit"}
WRITERS = [
    *(csv, minutes, spreadsheet_days, coarse_times, slowed_film, rate_in_header, oscilloscope, runs_side_by_side),
    *(plotter, short_rows, old_export, lvm_with_x0, lvm_that_restarts, tdms_segments, tdms_default_step_cut_off),
    *(simulink, matlab_7_3, *ASKING),
]
