"""NI's errors in plain words."""

from collections.abc import Iterator
from contextlib import contextmanager

from nidaqmx import errors

from drivers.interface import DeviceError

NO_WATCHDOG = -200662
EXPIRED = -200678
UNDERFLOWS = (-200290, -200621, -200016, -200018)
WATCHDOG_EXPIRED = "the NI watchdog expired, and has disabled the amplifier"

_LOST = "the NI device was lost. Check its cable and power"
_REMEDIES = {
    -50103: "the NI device is reserved by another program. Close LabVIEW, NI MAX test panels and other runs",
    -200220: "no such NI device. `tlcd-lab check` lists the devices that are present",
    -200170: "no such channel on that NI device. `tlcd-lab check` lists its channels",
    -200077: "the NI device does not support this setting. Check terminal, range_v and loop.rate_hz",
    -200290: "the NI device ran out of queued commands",
    -200678: WATCHDOG_EXPIRED,
    -200561: "the command is outside the analog output's range",
    -200284: "the NI device gave no sample in time",
    -200279: "the loop fell behind, and the NI device dropped samples. Lower loop.rate_hz",
    **dict.fromkeys(
        (-209857, -200821), 'the NI device has no hardware-timed single point. Set ni.timing = "continuous"'
    ),
    **dict.fromkeys((-88705, -88709, -88710, -201003), _LOST),
}


def code_of(error: Exception) -> int:
    return getattr(error, "error_code", 0)


def explain(error: Exception) -> str:
    if isinstance(error, errors.DaqNotFoundError | errors.DaqFunctionNotSupportedError):
        return (
            "the NI-DAQmx driver is not installed, or too old. Run `python -m nidaqmx installdriver`, "
            'or set driver = "simulated"'
        )
    if isinstance(error, errors.DaqNotSupportedError):
        return "NI-DAQmx runs on Windows and Linux only"
    code = code_of(error)
    own_text = " ".join(str(error).split())[:500]  # It lists the values that the device allows.
    return (
        f"{_REMEDIES[code]}. NI says: {own_text} (NI status {code})"
        if code in _REMEDIES
        else f"{own_text} (NI status {code})"
    )


@contextmanager
def opening(what: str) -> Iterator[None]:
    try:
        yield
    except errors.Error as error:
        raise DeviceError(f"{what}: {explain(error)}") from None
