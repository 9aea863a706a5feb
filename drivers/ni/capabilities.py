"""What an NI device reports of itself, and the settings that follow from that."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

from nidaqmx import constants
from nidaqmx.system import System
from nidaqmx.system.physical_channel import PhysicalChannel

from drivers.interface import DeviceError
from drivers.ni.settings import AnalogInput, device_of

T = TypeVar("T")
_USUAL_RANGE_V = 10.0
_PREFERRED = ("diff", "pseudo_diff", "rse", "nrse")
_AC_CORNERS_HZ = {"9234": 0.5}
_FILTER_SAMPLES = {"9234": 40.0}


def asked(question: Callable[[], T], otherwise: T) -> T:
    """Devices and driver versions differ in what they answer. Where one does not, it refuses a wrong setting later."""
    try:
        return question()
    except Exception:
        return otherwise


def _device(channel: str) -> Any:
    return System.local().devices[device_of(channel)]


def product_of(channel: str) -> str:
    return asked(lambda: str(_device(channel).product_type), "device")


def chassis_of(channel: str) -> str:
    """Of a CompactDAQ module, and otherwise nothing."""
    return asked(lambda: str(_device(channel).compact_daq_chassis_device.name), "")


def has_single_point(inputs: Sequence[str], outputs: Sequence[str]) -> bool:
    mode = constants.AcquisitionType.HW_TIMED_SINGLE_POINT
    return (
        len({device_of(channel).lower() for channel in (*inputs, *outputs)}) == 1
        and mode in _device(inputs[0]).ai_samp_modes
        and (not outputs or mode in _device(outputs[0]).ao_samp_modes)
    )


def has_clocked_output(channel: str) -> bool:
    return asked(lambda: constants.AcquisitionType.CONTINUOUS in _device(channel).ao_samp_modes, False) and asked(
        lambda: bool(_device(channel).ao_samp_clk_supported), True
    )


def mixes_output_timing(clocked: str, on_demand: str) -> bool:
    """Whether one output can be on a clock while the other is not. Of single devices, M and X Series are known to."""
    return device_of(clocked).lower() != device_of(on_demand).lower() or bool(
        re.search(r"-6[23]\d\d", product_of(clocked))
    )


def lowest_rate_hz(channel: str) -> float:
    return asked(lambda: float(_device(channel).ai_min_rate), 0.0)


def _terminals(channel: str) -> list[str]:
    return asked(lambda: [each.name.lower() for each in PhysicalChannel(channel).ai_term_cfgs], [])


def _negative_of(channel: str) -> str:
    """The input that a multiplexed device uses up when this one is differential."""
    stem, number = re.fullmatch(r"(.*?)(\d*)", channel).groups()  # type: ignore[union-attr]
    for step in (4, 8):
        partner = f"{stem}{int(number or 0) + step}"
        if (has := _terminals(partner)) and "diff" not in has and (step == 8 or not _terminals(f"{stem}8")):
            return partner.lower()
    return ""


def terminal_for(key: str, analog: AnalogInput, in_use: Collection[str]) -> str:
    has = _terminals(analog.channel)
    negative = _negative_of(analog.channel) if "diff" in has else ""
    is_taken = negative in map(str.lower, in_use)
    if analog.terminal == "auto":
        usable = [name for name in _PREFERRED if name in has and not (name == "diff" and is_taken)]
        return usable[0] if usable else "default"
    where = f"{key}.terminal: {analog.channel} of the {product_of(analog.channel)}"
    if has and analog.terminal not in has:
        raise DeviceError(f"{where} has no {analog.terminal}, only {', '.join(has)}")
    if analog.terminal == "diff" and is_taken:
        raise DeviceError(f"{where} needs {negative} for its negative side, and the rig file uses that too")
    return analog.terminal


def _spans(question: Callable[[], list[float]]) -> list[tuple[float, float]]:
    ends = asked(question, [0.0])
    return list(zip(ends[::2], ends[1::2], strict=False))


def input_range_v(key: str, analog: AnalogInput) -> float:
    """Some modules accept a range that they do not have, and then clip unseen."""
    has = sorted(high for _, high in _spans(lambda: _device(analog.channel).ai_voltage_rngs))
    if analog.range_v is None:
        return max((high for high in has if high <= 1.06 * _USUAL_RANGE_V), default=min(has, default=_USUAL_RANGE_V))
    if has and analog.range_v > has[-1]:
        raise DeviceError(
            f"{key}.range_v: the {product_of(analog.channel)} reads ±{has[-1]:g} V at most, not ±{analog.range_v:g}"
        )
    return analog.range_v


def output_range_v(channel: str, needed: tuple[float, float]) -> tuple[float, float]:
    """The narrowest that covers what is needed or, where none does, the widest."""
    has = _spans(lambda: _device(channel).ao_voltage_rngs) or [(-_USUAL_RANGE_V, _USUAL_RANGE_V)]
    has.sort(key=lambda span: span[1] - span[0])
    return next((span for span in has if span[0] <= needed[0] and needed[1] <= span[1]), has[-1])


def _by_model(channel: str, known: Mapping[str, float]) -> float | None:
    return next((value for model, value in known.items() if model in product_of(channel)), None)


def ac_corner_hz(key: str, analog: AnalogInput) -> float:
    corner = _by_model(analog.channel, _AC_CORNERS_HZ) if analog.iepe_corner_hz is None else analog.iepe_corner_hz
    if corner is None:
        raise DeviceError(
            f"{key}.iepe_corner_hz: is needed. "
            f"An IEPE input is AC coupled, which changes the gain and the phase of slow "
            f"motion, and the corner of the {product_of(analog.channel)} is not known here. Give it from the data sheet"
        )
    return corner


def filter_delay_samples(channel: Any, name: str, rate_hz: float) -> float:
    """Of a delta-sigma converter, once its rate is set. Other converters have none."""
    delay = asked(lambda: float(channel.ai_filter_delay), None)
    if delay is None:
        return _by_model(name, _FILTER_SAMPLES) or 0.0
    seconds = constants.DigitalWidthUnits.SECONDS
    in_seconds = asked(lambda: channel.ai_filter_delay_units == seconds, delay < 1)
    return delay * rate_hz if in_seconds else delay
