"""NI's errors in plain words."""

from collections.abc import Iterator
from contextlib import contextmanager

from nidaqmx import errors

from drivers.interface import DeviceError

_LOST = "the NI device was lost. Check its cable and power"
_REMEDIES = {
    -50103: "the NI device is reserved by another program. Close LabVIEW, NI MAX test panels and other runs",
    -200220: "no such NI device. `tlcd-lab check` lists the devices that are present",
    -200170: "no such channel on that NI device. `tlcd-lab check` lists its channels",
    -200077: "the NI device does not support this setting. Check terminal, range_v and loop.rate_hz",
    -200662: (
        "this NI device has no watchdog. Remove ni.enable_line, or move it to an X Series or cDAQ-9185/9189 device"
    ),
    -200678: "the NI watchdog expired, and has disabled the amplifier",
    -200561: "the command is outside the analog output's range",
    -200284: "the NI device gave no sample in time",
    -200279: "the loop fell behind, and the NI device dropped samples. Lower loop.rate_hz",
    **dict.fromkeys(
        (-209857, -200821), 'the NI device has no hardware-timed single point. Set ni.timing = "continuous"'
    ),
    **dict.fromkeys((-88705, -88709, -88710, -201003), _LOST),
}


def explain(error: Exception) -> str:
    if isinstance(error, errors.DaqNotFoundError | errors.DaqFunctionNotSupportedError):
        return (
            "the NI-DAQmx driver is not installed, or too old. Run `python -m nidaqmx installdriver`, "
            'or set driver = "simulated"'
        )
    if isinstance(error, errors.DaqNotSupportedError):
        return "NI-DAQmx runs on Windows and Linux only"
    code = getattr(error, "error_code", 0)
    return f"{_REMEDIES.get(code) or ' '.join(str(error).split())[:300]} (NI status {code})"


@contextmanager
def opening(what: str) -> Iterator[None]:
    try:
        yield
    except errors.Error as error:
        raise DeviceError(f"{what}: {explain(error)}") from None
