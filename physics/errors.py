"""The one error that means "the user can fix this", and the settings that it can be about."""

import re
from collections.abc import Callable
from enum import Enum


class Setting(Enum):
    """Something that a user can state. In a message it reads as its keyword, until a front end words it otherwise."""

    ACROSS_LINES = "across_lines"
    AREA_M2 = "area_m2"
    AREA_RATIO = "area_ratio"
    CHANNEL = "channel"
    COLUMN = "column"
    CONFIRMED = "confirmed"
    DECIMAL = "decimal"
    DT_S = "dt_s"
    FAST = "fast"
    FORMAT = "format"
    FREQUENCY_COLUMN = "frequency_column"
    FREQUENCY_UNIT = "frequency_unit"
    FROM_S = "from_s"
    HORIZONTAL_LENGTH_M = "horizontal_length_m"
    LENGTH_M = "length_m"
    LENGTH_UNCERTAINTY_M = "length_uncertainty_m"
    MARKER_REGION = "marker_region"
    MOVE = "move"
    OTHER_REGION = "other_region"
    REGION = "region"
    SCALE_M_PER_PIXEL = "scale_m_per_pixel"
    OUT = "out"
    RATIO_COLUMN = "ratio_column"
    RECORD = "record"
    SCALE_M = "scale_m"
    SCALE_UNCERTAINTY = "scale_uncertainty"
    SENSOR = "sensor"
    SHEET = "sheet"
    TABLE_AMPLITUDE_M = "table_amplitude_m"
    TABLE_COLUMN = "table_column"

    TAKE_OVER = "take_over"
    TARGET_COLUMN = "target_column"
    TIME_COLUMN = "time_column"
    TIME_SCALE = "time_scale"
    TIME_UNIT = "time_unit"
    TO_S = "to_s"
    UNIT = "unit"
    VOLTS_COLUMN = "volts_column"

    def __str__(self) -> str:
        return f"`{self.value}`"


_MENTION = re.compile("`(" + "|".join(setting.value for setting in Setting) + ")`")


def worded(message: object, name_of: Callable[[Setting], str]) -> str:
    """An error or a warning, with each setting named as one front end names it: a flag, a key or a field."""
    return _MENTION.sub(lambda mention: name_of(Setting(mention[1])), str(message))


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy, and is shown without a traceback."""

    @property
    def settings(self) -> list[Setting]:
        """Those that the error is about."""
        return [Setting(name) for name in dict.fromkeys(_MENTION.findall(str(self)))]
