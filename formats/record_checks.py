"""What may be wrong with a ground motion that reads without an error."""

import re

import numpy as np

from physics.quantities import Array, peak

_OFFSET = 0.01
_NEIGHBOURS = 25


def _offset(values: Array) -> float:
    """The ground is at rest before and after, so a record that starts and ends on one level has that offset."""
    middle = float(np.median(values))
    end = max(len(values) // 20, 1)
    on_it = all(abs(np.mean(part) - middle) < 0.5 * abs(middle) for part in (values[:end], values[-end:]))
    far = abs(middle) > peak(values - middle)
    return middle if far or (on_it and abs(middle) > _OFFSET * peak(values - middle)) else 0.0


def _lone_spikes(values: Array) -> list[int]:
    size = np.abs(values - np.median(values))
    large = np.argsort(-size)[:20]
    return sorted(
        int(at)
        for at in large[size[large] > 0.3 * size.max()]
        if size[at] > 3 * np.r_[size[max(at - _NEIGHBOURS, 0) : at], size[at + 1 : at + _NEIGHBOURS]].max()
    )


def _mark(values: Array) -> float | None:
    extreme = float(values[np.argmax(np.abs(values))])
    others = values[values != extreme]
    is_round = re.fullmatch(r"-?(9{2,}(\.9+)?|3276[78]|1e\+\d+)", f"{extreme:.10g}")
    return extreme if is_round and len(others) and abs(extreme) > 1.5 * peak(others) else None


def record_doubts(values: Array, unit: str, dt_s: float, *, may_be_offset: bool = False) -> list[str]:
    """`values` are in the file's own unit, in which a mark is a round number."""
    if (mark := _mark(values)) is not None:
        count = np.count_nonzero(values == mark)
        return [f"holds {mark:g} in {count} sample(s), which looks like a mark for a missing value. Mend it first"]
    doubts = []
    if not may_be_offset and (offset := _offset(values)):
        doubts.append(f"has an offset of {offset:.3g} {unit}, which acts as a steady push. Remove it first")
    if len(values) > 2 * _NEIGHBOURS and (spikes := _lone_spikes(values)):
        doubts.append(f"has a lone spike of {values[spikes[0]]:.3g} {unit} at {spikes[0] * dt_s:.4g} s. Look at it")
    return doubts
