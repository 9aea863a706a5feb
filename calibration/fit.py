"""Calibration from time histories: free decays, forced motion, or several recordings together."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.cleaning import cleaned
from calibration.cross_checks import SAME_OPENING, against_each_other, decay_against_forced
from calibration.decay_window import FREE, no_decay
from calibration.disturbances import undisturbed_decay
from calibration.known import Known, complete_known, forced_template
from calibration.recording import Recording
from calibration.resonance import dominant_frequency
from calibration.result import Fit, judge
from calibration.segment import Segment, make_segment, unbroken
from calibration.solver import FIRST_LOSS, FREQUENCY, Solution, solve
from calibration.starting import fit_segment
from formats.units import unit_choices
from physics.damper import Absorber, Damper
from physics.errors import InputError, Setting
from physics.quantities import peak

_LEAST_FALL = 0.05
_FALSE_ALARMS = 0.005


def _complete(known: Known, recordings: Sequence[Recording]) -> tuple[Known, Damper | None]:
    known, tube = complete_known(known, [recording.rig for recording in recordings if recording.rig])
    if len({recording.unit for recording in recordings}) > 1:
        raise InputError(f"the recordings differ in their unit, so they cannot be fitted together. Give {Setting.UNIT}")
    if known.length_m and recordings[0].unit != "m":
        found = f"is in {recordings[0].unit}" if recordings[0].unit else "states no unit"
        raise InputError(
            f"{recordings[0].path}: the head loss needs the level as a length, but its column {found}. "
            f"Give {Setting.UNIT} one of {unit_choices('length')}, or its scale with {Setting.SCALE_M}, "
            f"or leave out {Setting.LENGTH_M}"
        )
    return known, tube


def _with_shifts(shared: Solution) -> Solution:
    """A frequency for each opening, where the recordings show that they differ."""
    from scipy.special import chdtrc

    shifts = max(shared.problem.groups)
    detuned = solve(replace(shared.problem, detuned=True), np.r_[shared.values, np.zeros(shifts)])
    return detuned if chdtrc(shifts, detuned.surprise(detuned.problem.extras)) < _FALSE_ALARMS else shared


def _joint(singles: Sequence[Solution]) -> Solution:
    segments = [single.problem.segments[0] for single in singles]
    groups = list[int]()
    for index, segment in enumerate(segments):
        same = (
            k
            for k in range(index)
            if abs((segments[k].blocking_ratio or 0) - (segment.blocking_ratio or 0)) < SAME_OPENING
        )
        twin = next(same, None)
        groups.append(max(groups, default=-1) + 1 if twin is None else groups[twin])
    if len(singles) == 1:
        return singles[0]
    shared = np.median([single.values[:FIRST_LOSS] for single in singles], axis=0)
    losses = [singles[groups.index(group)].values[FIRST_LOSS] for group in range(max(groups) + 1)]
    start = np.concatenate([shared, losses, *(single.values[FIRST_LOSS + 1 :] for single in singles)])
    viscous = any(single.problem.viscous for single in singles)
    problem = replace(singles[0].problem, segments=segments, groups=groups, viscous=viscous)
    return _with_shifts(solve(problem, start)) if max(groups) else solve(problem, start)


def _decay_segment(recording: Recording, start_s: float | None, stop_s: float | None) -> tuple[Segment, float]:
    part = recording.between(start_s, stop_s)
    if not np.ptp(part.level):
        raise InputError(
            f"{recording.path}: the level never changes, so there is nothing to fit. Check {Setting.COLUMN}"
        )
    if start_s is None and part.at_rest_from_s is not None:
        period = part.rig.model().period_s if part.rig else 0.0
        if part.time_s[-1] - part.at_rest_from_s < 1.5 * period:
            raise InputError(
                f"{part.path}: the table moves to the end, so there is no free decay. Use `calibrate forced`"
            )
        part = part.between(part.at_rest_from_s, None)
    elif start_s is None:
        part = undisturbed_decay(part)
    omega = dominant_frequency(part.time_s, part.level)
    return make_segment(part, omega, forced=False), omega


def _fall(decay: Solution) -> float:
    """The part of its amplitude that the fitted motion loses."""
    level, velocity = decay.problem.history(0, decay.values)
    swing = np.hypot(level, velocity / decay.values[FREQUENCY])
    return float(1 - swing[-1] / (swing[0] or 1))


def _free_template(tube: Damper | None) -> Absorber:
    return replace(tube.absorber(0.0), coupling=0.0) if tube else FREE


def _own_decay_against(forced: Solution, tube: Damper | None) -> list[str]:
    """Where a forced recording ends in a free decay, the two must agree."""
    segment = forced.problem.segments[0]
    omega = forced.values[FREQUENCY]
    assert segment.recording.support is not None
    support = np.interp(segment.time_s, segment.recording.time_s - segment.start_s, segment.recording.support)
    away = np.abs(support - np.median(support[-len(support) // 10 :]))
    last = segment.time_s[np.flatnonzero(away >= 0.02 * away.max())[-1]] + math.tau / omega
    if segment.loss_shape is not None or segment.time_s[-1] - last < 4 * math.tau / omega:
        return []
    tail = make_segment(segment.recording.between(segment.start_s + last, None), omega, forced=False)
    decay = fit_segment(tail.first(100 * math.tau / omega), _free_template(tube), omega)
    return decay_against_forced(decay, forced) if decay.stands_out(0) else []


def fit_decay(
    recordings: Sequence[Recording],
    known: Known = Known(),
    start_s: float | None = None,
    stop_s: float | None = None,
) -> Fit:
    """Fit free decays. Each is found by itself unless `start_s` is given."""
    known, tube = _complete(known, recordings)
    if any(recording.rig and recording.rig.frame for recording in recordings):
        raise InputError(
            "on a frame the tube keeps moving after the table stops. Use `calibrate forced`, or `calibrate frame`"
        )
    recordings = [cleaned(recording) for recording in recordings]
    template = _free_template(tube)
    singles = [
        fit_segment(segment, template, omega)
        for segment, omega in (_decay_segment(r, start_s, stop_s) for r in recordings)
    ]
    for single in singles:
        if single.rms() > 0.9 * np.std((segment := single.problem.segments[0]).level) and not single.stands_out(0):
            raise no_decay(segment.recording)
    warnings = against_each_other(singles)
    for single in singles:
        warnings += single.problem.segments[0].recording.warnings
        if _fall(single) < _LEAST_FALL:
            recording = single.problem.segments[0].recording
            if start_s is None:
                raise InputError(
                    f"{recording.path}: the motion does not decay: it is steady, so something is driving it. "
                    f"Use `calibrate forced`, or choose a free part with {Setting.FROM_S} and {Setting.TO_S}"
                )
            warnings.append(f"{recording.path.name}: the motion does not decay, so something may still be driving it")
    return judge(_joint(singles), known, recordings, warnings)


def fit_linear_decay(recording: Recording, start_s: float | None = None, stop_s: float | None = None) -> Fit:
    """Fit a structure's decay, with viscous damping alone."""
    segment, omega = _decay_segment(replace(recording, blocking_ratio=None, vertical_m=None), start_s, stop_s)
    return judge(fit_segment(segment, FREE, omega, quadratic=False), Known(), [recording])


def _forced_fit(part: Recording, template: Absorber) -> Solution:
    """Fit it as it is and, if that fails, with the level reversed: which leg was measured is a matter of chance."""
    theory = template.natural_frequency_rad_s
    omega = min(max(dominant_frequency(part.time_s, part.level), theory), 4 * theory)
    segment = make_segment(part, omega, forced=True)
    solution = fit_segment(segment, template, theory)
    if solution.rms() > 0.02 * np.std(segment.level):
        reversed_fit = fit_segment(replace(segment, loads=segment.loads * [[-1], [1], [1]]), template, theory)
        if reversed_fit.rms() < 0.7 * solution.rms():
            part.warnings.append(f"{part.path.name}: the level's sign is opposite to the table's, and was allowed for")
            return reversed_fit
    return solution


def forced_solutions(recording: Recording, template: Absorber) -> list[Solution]:
    """One for each unbroken stretch of a cleaned recording."""
    support = recording.support
    omega = template.natural_frequency_rad_s
    if support is None or not np.ptp(support) or not np.ptp(recording.level):
        raise InputError(
            f"{recording.path}: the table or the level never moves. For free motion, use `calibrate decay`"
        )
    travel = np.abs(support - support[0])
    begins = recording.time_s[np.argmax(travel > 0.1 * peak(travel))] - 3 * math.tau / omega
    return [_forced_fit(part, template) for part in unbroken(recording.between(begins, None), omega)]


def fit_forced(
    recordings: Sequence[Recording],
    known: Known = Known(),
    start_s: float | None = None,
    stop_s: float | None = None,
) -> Fit:
    """Fit the response to the measured table motion, of any form."""
    known, tube = _complete(known, recordings)
    template = forced_template(known, tube)
    recordings = [cleaned(replace(r.between(start_s, stop_s), warnings=list(r.warnings))) for r in recordings]
    singles = [single for recording in recordings for single in forced_solutions(recording, template)]
    warnings = against_each_other(singles)
    disagreement = _own_decay_against(singles[0], tube) if len(singles) == 1 else []
    return judge(_joint(singles), known, recordings, warnings + disagreement, parts_disagree=bool(disagreement))
