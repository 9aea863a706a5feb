"""What a methods section needs to say of one run, or of several."""

from collections.abc import Iterable, Sequence

from formats.labels import name_and_unit, shown
from formats.run_file import Run, read_run
from formats.settings import Section
from hil.control.events import Changed, Note, Stopped, events_in
from hil.setup.plan import plan_of
from hil.setup.rig import Rig
from reports.page import Page


def _each(texts: Iterable[str]) -> str:
    return " / ".join(dict.fromkeys(filter(None, texts)))


def _in_words(sections: Iterable[Section], *, stated_only: bool = False) -> str:
    dumps = [each.model_dump(mode="json", exclude_none=True, exclude_defaults=stated_only) for each in sections]
    parts = []
    for key in dict.fromkeys(key for dump in dumps for key in dump):
        name, unit = name_and_unit(key)
        if values := _each(shown(dump.get(key)) for dump in dumps):
            parts.append(f"{name.lower()} {values} {unit}".strip())
    return "; ".join(parts)


def _devices(rigs: Sequence[Rig]) -> dict[str, str]:
    by_role: dict[str, list[str]] = {}
    for rig in rigs:
        for role, device in rig.devices().items():
            words = "; ".join(filter(None, (device.driver, _in_words([device], stated_only=True))))
            by_role.setdefault(role, []).append(words)
    return {role.replace("_", " ").capitalize(): _each(words) for role, words in by_role.items()}


def _calibration(rig: Rig) -> str:
    known = rig.calibrated
    if not known.sources and not known.head_loss and not known.natural_frequency_rad_s:
        return "none: theory, and Wu's formula"
    made = f"made on {known.measured_on or 'an unknown date'}" + ", on a simulated rig" * bool(known.simulated)
    points = ", ".join(f"{loss:.4g} at λ = {ratio:g}" for ratio, loss in known.head_loss or ())
    damper = rig.model()
    figures = f"ω_d {damper.natural_frequency_rad_s:.5g} rad/s; ζ {damper.viscous_damping_ratio:.2g}"
    return f"{made}; {figures}; η {points or 'by the formula of Wu'}"


def _happenings(run: Run) -> list[tuple[float, str]]:
    """Each change, fault and note, with its true time."""
    told = [
        *((event.tick or 0, f"changed: {shown(event.to)}") for event in events_in(run, Changed)),
        *((event.tick or 0, f"stopped: {event.reason}") for event in events_in(run, Stopped)),
        *((event.tick or 0, f"note: {event.text}") for event in events_in(run, Note)),
    ]
    if not told:
        return []
    timed = run if run.channels else read_run(run.path, only=["time", "lost_time"])
    times = timed.true_time() if run.samples else [0.0]
    return [(times[min(tick, len(times) - 1)], what) for tick, what in sorted(told)]


def _log(runs: Sequence[Run]) -> dict[str, str]:
    rows: dict[str, str] = {}
    for run in runs:
        for time_s, what in _happenings(run):
            rows[f"{len(rows) + 1}. At {time_s:.2f} s"] = what if len(runs) == 1 else f"{what} ({run.path.name})"
    return rows


def _which(runs: Sequence[Run]) -> str:
    if len(runs) == 1:
        return f"{runs[0].path.name}, started {runs[0].started}, {runs[0].status}"
    starts = sorted(run.started for run in runs)
    return (
        f"{len(runs)} runs, started from {starts[0]} to {starts[-1]}, {_each(run.status for run in runs)}. "
        "Where they differ, a slash parts their values"
    )


def add_methods(page: Page, *runs: Run) -> None:
    plans = [plan_of(run) for run in runs]
    rigs = [plan.rig for plan in plans]
    tests = [plan.test for plan in plans]
    rates = _each(f"{run.rate_hz:g}" for run in runs)
    page.methods(
        {
            "Run": _which(runs),
            "Specimen": _each(test.specimen or "" for test in tests),
            "Tube": _in_words(rig.damper.model_copy(update={"calibration": None}) for rig in rigs),
            **_devices(rigs),
            "Rate": f"{rates} Hz, for the loop and for every channel",
            "Limits": _in_words(rig.limits for rig in rigs),
            "Excitation": _in_words(test.excitation for test in tests),
            "Valve law": _in_words(test.valve for test in tests),
            "Building": _in_words(test.hybrid for test in tests if test.hybrid),
            "Calibration": _each(map(_calibration, rigs)),
            "Software": f"tlcd-lab {_each(run.software_version for run in runs)}",
            "Notes": _each(test.notes for test in tests),
            **_log(runs),
        }
    )
