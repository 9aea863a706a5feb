"""Reasons to stop a test: how grave each is, and what the operator should do about it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, IntEnum

from drivers.interface import OutputsDisabled
from drivers.station import Failure
from physics.errors import Setting


class Severity(IntEnum):
    STOP = 1
    """The table brakes, and returns to the centre."""
    HOLD = 2
    """The table brakes, and stays there: its position cannot be trusted, or commanded."""
    EMERGENCY = 3
    """The table brakes as hard as its limits allow, and stays there."""


class FaultKind(Enum):
    STOP_ASKED = "stop_asked"
    FRONT_END_LOST = "front_end_lost"
    EMERGENCY_STOP = "emergency_stop"
    LEVEL_LIMIT = "level_limit"
    MOTION_LIMIT = "motion_limit"
    BAD_READING = "bad_reading"
    DEVICE_FAILED = "device_failed"
    OUTPUTS_DISABLED = "outputs_disabled"
    LEVEL_FROZEN = "level_frozen"
    NOT_FOLLOWING = "not_following"
    VALVE_STUCK = "valve_stuck"
    LAW_FAILED = "law_failed"
    CONTROLLER_FAILED = "controller_failed"
    DISK = "disk"

    RECORDER_LOST = "recorder_lost"
    OVERRUNS = "overruns"
    ENERGY_ERROR = "energy_error"
    NOT_AT_REST = "not_at_rest"
    NOT_STARTED = "not_started"
    LOOP_LOST = "loop_lost"


UNSAFE_ADVICE = "Press the hardware emergency stop now, then check the devices."

EXTERNAL_ALARM = "STOP THE TABLE: this program cannot."
ENDS_RECORDING = (FaultKind.STOP_ASKED, FaultKind.FRONT_END_LOST, FaultKind.DISK, FaultKind.RECORDER_LOST)
"""After any other fault an external table's test is recorded to its end, since that table may go on."""
_AT_REST = "The table was brought to rest, and the recording is whole up to here."
_CHECK_DEVICE = "Check that device's power, cable and range, then run `check`."
_ADVICE = {
    FaultKind.STOP_ASKED: _AT_REST,
    FaultKind.FRONT_END_LOST: _AT_REST,
    FaultKind.EMERGENCY_STOP: "Find why it was pressed, release it, and check that the table is clear.",
    FaultKind.LEVEL_LIMIT: "Shake less, or close the valve further. `calibrate rig` makes the prediction better.",
    FaultKind.MOTION_LIMIT: "Shake less. If the command was within the limits, check the sensor's scale.",
    FaultKind.BAD_READING: _CHECK_DEVICE,
    FaultKind.DEVICE_FAILED: _CHECK_DEVICE,
    FaultKind.OUTPUTS_DISABLED: "Close other programs, or raise ni.watchdog_s.",
    FaultKind.LEVEL_FROZEN: "Check that the gauge sees the liquid, and that its float is free.",
    FaultKind.NOT_FOLLOWING: (
        f"Check the amplifier, the position sensor, and for anything in the way. Then run `check` with {Setting.MOVE}."
    ),
    FaultKind.VALVE_STUCK: "Check the valve's power, linkage and feedback.",
    FaultKind.LAW_FAILED: "Correct the law's code. The run holds the readings up to the exception.",
    FaultKind.CONTROLLER_FAILED: "Report this, with the log and the run file.",
    FaultKind.DISK: "Free some space, or record to a local disk.",
    FaultKind.RECORDER_LOST: "Its samples were saved in its place. Look at the log, and at the computer's free memory.",
    FaultKind.OVERRUNS: "Lower loop.rate_hz, or close other programs.",
    FaultKind.ENERGY_ERROR: "Turn on compensation, or let the tube stand for fewer tubes.",
    FaultKind.NOT_AT_REST: "Wait and try again, or raise level.settle_s or level.rest_m.",
    FaultKind.NOT_STARTED: "Start the table when told to, or check excitation.start_m and the trigger's wiring.",
    FaultKind.LOOP_LOST: "Look at the rig before going on, and at the log for the cause.",
}
_BLIND = (FaultKind.BAD_READING, FaultKind.DEVICE_FAILED)
_MOTION_DEVICES = ("table", "vertical", "clock", "outputs")


@dataclass(frozen=True)
class Fault:
    kind: FaultKind
    reason: str
    device: str = ""

    @classmethod
    def of(cls, failure: Failure) -> "Fault":
        disabled = isinstance(failure.error, OutputsDisabled)
        return cls(FaultKind.OUTPUTS_DISABLED if disabled else FaultKind.DEVICE_FAILED, failure.reason, failure.device)

    @property
    def severity(self) -> Severity:
        if self.device == "emergency_stop":  # One that cannot be read counts as pressed.
            return Severity.EMERGENCY
        if self.kind in (FaultKind.NOT_FOLLOWING, FaultKind.OUTPUTS_DISABLED):
            return Severity.HOLD
        return Severity.HOLD if self.kind in _BLIND and self.device in _MOTION_DEVICES else Severity.STOP

    @property
    def advice(self) -> str:
        return _ADVICE[self.kind]

    def repeats(self, other: "Fault") -> bool:
        """A device that fails also reads as NaN, which is no second fault."""
        return self.device == other.device and (
            self.kind is other.kind or (self.kind in _BLIND and other.kind in _BLIND)
        )


Report = Callable[[Fault], None]


class Tripped(Exception):
    """Carries a fault out of a calculation that cannot go on."""

    def __init__(self, kind: FaultKind, reason: str, device: str = "") -> None:
        super().__init__(reason)
        self.fault = Fault(kind, reason, device)
