"""What to do after an aborted test."""

from physics.errors import Setting

_BY_CAUSE = (
    ("NOT be made safe", "Press the hardware emergency stop now, then check the devices."),
    ("emergency stop", "Find why it was pressed, release it, and check that the table is clear."),
    ("limits.level_m", "Shake less, or close the valve further. `calibrate rig` makes the prediction better."),
    ("limits", "Shake less. If the command was within the limits, check the sensor's scale."),
    (
        "does not follow",
        f"Check the amplifier, the position sensor, and for anything in the way. Then run `check` with {Setting.MOVE}.",
    ),
    ("valve is stuck", "Check the valve's power, linkage and feedback."),
    ("valve law", "Correct the law's code. The run holds the readings up to the exception."),
    ("disk", "Free some space, or record to a local disk."),
    ("overruns", "Lower loop.rate_hz, or close other programs."),
    ("energy error", "Turn on compensation, or let the tube stand for fewer tubes."),
    ("did not come to rest", "Wait and try again, or raise level.settle_s or level.rest_m."),
    ("stopped by", "The table was brought to rest, and the recording is whole up to here."),
    ("front end", "The table was brought to rest, and the recording is whole up to here."),
    ("loop process", "Look at the rig before going on, and at the terminal for the cause."),
)


def advice(reason: str) -> str:
    found = (text for cause, text in _BY_CAUSE if cause in reason)
    return next(found, "Check that device's power, cable and range, then run `check`.")
