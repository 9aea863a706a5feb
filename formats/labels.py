"""Keys and values as people read them: `peak_level_m` is "Peak level (m)"."""

import re
from pathlib import Path

_SUFFIXES = {
    "m_per_v": "m/V",
    "per_v": "per V",
    "per_m": "1/m",
    "rad_s": "rad/s",
    "m_s2": "m/s²",
    "kg_m3": "kg/m³",
    "mv_g": "mV/g",
    "m_s": "m/s",
    "n_m": "N/m",
    "m2": "m²",
    "hz": "Hz",
    "khz": "kHz",
    "kg": "kg",
    "pa": "Pa",
    "deg": "°",
    "m": "m",
    "s": "s",
    "n": "N",
    "g": "g",
    "v": "V",
    "a": "A",
}
_CAPITALS = re.compile(r"\b(rms|cov|ni|iepe|id|lqr|j\d)\b")


def name_and_unit(key: str) -> tuple[str, str]:
    suffix = next((suffix for suffix in _SUFFIXES if key.endswith(f"_{suffix}")), "")
    name = _CAPITALS.sub(lambda word: word[0].upper(), key.removesuffix(f"_{suffix}").replace("_", " "))
    return name[:1].upper() + name[1:], _SUFFIXES.get(suffix, "")


def label(key: str) -> str:
    name, unit = name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    if isinstance(value, dict):
        return ", ".join(f"{key} = {shown(item)}" for key, item in value.items() if shown(item))
    return "" if value is None else value.as_posix() if isinstance(value, Path) else str(value)
