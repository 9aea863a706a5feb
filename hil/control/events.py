"""What happens in a test, besides its samples. A run file keeps each event as a JSON object with its `kind`."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal, TypedDict, TypeVar, cast

from drivers.station import StationTiming
from formats.run_file import EventRecord, Run
from hil.control.faults import Fault, FaultKind


class TimingFigures(TypedDict):
    ticks: int
    missed: int
    compute_p50_s: float
    compute_p99_s: float
    lateness_p99_s: float


class ValveFigures(TypedDict, total=False):
    saturated_open: float
    saturated_shut: float
    damping_ratio_asked: float
    damping_ratio_by_map: float
    trim: float
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class Event:
    kind: ClassVar[str]
    tick: int | None = None
    time_s: float | None = None

    def record(self) -> EventRecord:
        return {"kind": self.kind, **{name: value for name, value in vars(self).items() if value is not None}}


@dataclass(frozen=True)
class Opened(Event):
    kind = "opened"
    rate_hz: float
    free_running: bool
    raised_priority: bool
    virtual_time: bool

    lead_ticks: int = 0
    valve_delay_s: float = 0.0

    def timing(self) -> StationTiming:
        return StationTiming(self.rate_hz, self.free_running, self.lead_ticks, self.valve_delay_s)


@dataclass(frozen=True)
class Refused(Event):
    """The test did not begin, and nothing was written to any output."""

    kind = "refused"
    reason: str
    off_centre: bool = False


@dataclass(frozen=True)
class Started(Event):
    kind = "start"
    zeros: dict[str, float]
    noisy_level: bool
    settling_s: float


@dataclass(frozen=True)
class Step(Event):
    """One point of a stepped sine."""

    kind = "step"
    frequency_hz: float
    amplitude_m: float
    phase_deg: float
    input_amplitude: float
    steady: bool


@dataclass(frozen=True)
class Instruction(Event):
    """For the operator of an external table."""

    kind = "instruction"
    text: str


@dataclass(frozen=True)
class Changed(Event):
    kind = "change"
    to: dict[str, Any]
    code_hash: str | None = None


@dataclass(frozen=True)
class Rejected(Event):
    """A change that was not made. It goes to the operator, and not into the file."""

    kind = "rejected"
    reason: str


@dataclass(frozen=True)
class Stopped(Event):
    kind = "stop"
    reason: str
    hold: bool
    by: Literal["loop", "controller"]
    fault: str = ""
    device: str = ""

    def as_fault(self) -> Fault:
        """Version 1 kept no kind, and only whether the table was held."""
        unnamed = FaultKind.NOT_FOLLOWING if self.hold else FaultKind.STOP_ASKED
        return Fault(FaultKind(self.fault) if self.fault else unnamed, self.reason, self.device)


@dataclass(frozen=True)
class Undelivered(Event):
    """The last command did not reach a shaker."""

    kind = "undelivered"
    device: str


@dataclass(frozen=True)
class Resting(Event):
    """The excitation is over."""

    kind = "rest"


@dataclass(frozen=True)
class Rescued(Event):
    """What became of one output after the loop's process was lost."""

    kind = "rescue"
    device: str
    safe: bool
    outcome: str


@dataclass(frozen=True)
class Ended(Event):
    kind = "end"
    status: str
    reason: str
    advice: str = ""
    timing: TimingFigures | None = None
    valve: ValveFigures | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Note(Event):
    kind = "note"
    text: str


_KINDS = {event.kind: event for event in Event.__subclasses__()}
E = TypeVar("E", bound=Event)


def parse_event(record: EventRecord) -> Event:
    kind = _KINDS[record["kind"]]
    return kind(**{each.name: record[each.name] for each in fields(kind) if each.name in record})


def events_in(run: Run, kind: type[E]) -> list[E]:
    return [cast(E, parse_event(record)) for record in run.events_of(kind.kind)]
