"""What each emulated NI product can do, from its data sheet and from what the driver reports of it."""

from dataclasses import dataclass

RSE, NRSE, DIFF, PSEUDO_DIFF = 1, 2, 4, 8
_X_SERIES = {
    "terminals": tuple(RSE | NRSE | DIFF * (k % 16 < 8) for k in range(32)),
    "input_ranges": (0.1, 0.2, 0.5, 1, 2, 5, 10),
    "outputs": 4,
    "output_ranges": ((-5, 5), (-10, 10)),
    "lines": 32,
    "watchdog": True,
    "most_input_hz": 1e6,
}
_LOW_COST = {"terminals": (RSE | DIFF,) * 4 + (RSE,) * 4, "outputs": 2, "lines": 8, "one_output_task": True}


@dataclass(frozen=True)
class Product:
    terminals: tuple = ()
    """Of each input."""
    input_ranges: tuple = (10,)
    outputs: int = 0
    output_ranges: tuple = ((-10, 10),)
    lines: int = 0
    most_input_hz: float = 1e5
    single_point: bool = False
    clocked_output: bool = True
    one_output_task: bool = False
    watchdog: bool = False
    delta_sigma: bool = False


PRODUCTS = {
    "PCIe-6363": Product(**_X_SERIES, single_point=True),
    "USB-6363": Product(**_X_SERIES),
    "USB-6001": Product(**_LOW_COST, most_input_hz=2e4),
    "USB-6008": Product(**_LOW_COST, output_ranges=((0, 5),), most_input_hz=1e4, clocked_output=False),
    "cDAQ-9185": Product(watchdog=True),
    "NI 9215": Product((DIFF,) * 4),
    "NI 9234": Product((PSEUDO_DIFF,) * 4, input_ranges=(5,), delta_sigma=True),
    "NI 9263": Product(outputs=4, one_output_task=True),
    "NI 9401": Product(lines=8),
}

_ON_ONE_DEVICE = {
    **{
        f"Dev1/ai{k}": role
        for k, role in enumerate(("table", "gauge", "valve", "force", "acceleration", "frame", "vertical", "leg"))
    },
    "Dev1/ai8": "other leg",
    **{f"Dev1/ao{k}": role for k, role in enumerate(("table", "valve", "vertical"))},
}
_ON_MODULES = {
    "Mod1/ai0": "table",
    "Mod1/ai2": "valve",
    "Mod2/ai0": "acceleration",
    "Mod2/ai1": "leg",
    "Mod3/ao0": "table",
    "Mod3/ao1": "valve",
}
SYSTEMS = {
    "pcie": ({"Dev1": "PCIe-6363"}, _ON_ONE_DEVICE),
    "usb": ({"Dev1": "USB-6363"}, _ON_ONE_DEVICE),
    "usb-6001": ({"Dev1": "USB-6001"}, _ON_ONE_DEVICE),
    "usb-6008": ({"Dev1": "USB-6008"}, _ON_ONE_DEVICE),
    "cdaq": (
        {"cDAQ1": "cDAQ-9185", "Mod1": "NI 9215", "Mod2": "NI 9234", "Mod3": "NI 9263", "Mod4": "NI 9401"},
        _ON_MODULES,
    ),
}
"""Each one's devices by name, and what its channels are wired to."""
