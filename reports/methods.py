"""What a methods section needs to say of a run."""

from formats.labels import name_and_unit, shown
from formats.run_file import Run, read_run
from formats.settings import Section
from hil.control.events import Changed, Note, Stopped, events_in
from hil.setup.plan import plan_of
from hil.setup.rig import Rig
from reports.page import Page


def _in_words(section: Section, *, stated_only: bool = False) -> str:
    parts = []
    for key, value in section.model_dump(mode="json", exclude_none=True, exclude_defaults=stated_only).items():
        name, unit = name_and_unit(key)
        if shown(value):
            parts.append(f"{name.lower()} {shown(value)} {unit}".strip())
    return "; ".join(parts)


def _calibration(rig: Rig) -> str:
    known = rig.calibrated
    if not known.sources and not known.head_loss and not known.natural_frequency_rad_s:
        return "none: theory, and Wu's formula"
    made = f"made on {known.measured_on or 'an unknown date'}" + ", on a simulated rig" * bool(known.simulated)
    points = ", ".join(f"{loss:.4g} at λ = {ratio:g}" for ratio, loss in known.head_loss or ())
    damper = rig.model()
    figures = f"ω_d {damper.natural_frequency_rad_s:.5g} rad/s; ζ {damper.viscous_damping_ratio:.2g}"
    return f"{made}; {figures}; η {points or 'by the formula of Wu'}"


def _happenings(run: Run) -> dict[str, str]:
    """Each change, fault and note, with its true time."""
    told = [
        *((event.tick or 0, f"changed: {shown(event.to)}") for event in events_in(run, Changed)),
        *((event.tick or 0, f"stopped: {event.reason}") for event in events_in(run, Stopped)),
        *((event.tick or 0, f"note: {event.text}") for event in events_in(run, Note)),
    ]
    if not told:
        return {}
    timed = run if run.channels else read_run(run.path, only=["time", "lost_time"])
    times = timed.true_time() if run.samples else [0.0]
    return {
        f"{number}. At {times[min(tick, len(times) - 1)]:.2f} s": what
        for number, (tick, what) in enumerate(sorted(told), 1)
    }


def add_methods(page: Page, run: Run) -> None:
    plan = plan_of(run)
    rig = plan.rig
    test = plan.test
    devices = {
        role.replace("_", " ").capitalize(): "; ".join(
            filter(None, (device.driver, _in_words(device, stated_only=True)))
        )
        for role, device in rig.devices().items()
    }
    page.methods(
        {
            "Run": f"{run.path.name}, started {run.started}, {run.status}",
            "Specimen": test.specimen or "",
            "Tube": _in_words(rig.damper.model_copy(update={"calibration": None})),
            **devices,
            "Rate": f"{run.rate_hz:g} Hz, for the loop and for every channel",
            "Limits": _in_words(rig.limits),
            "Excitation": _in_words(test.excitation),
            "Valve law": _in_words(test.valve),
            "Building": _in_words(test.hybrid) if test.hybrid else "",
            "Calibration": _calibration(rig),
            "Software": f"tlcd-lab {run.software_version}",
            "Notes": test.notes,
            **_happenings(run),
        }
    )
