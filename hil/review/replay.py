"""Feeding a recording's readings through the controller again."""

from dataclasses import dataclass

import numpy as np

from formats.run_file import Run
from hil.control.change import prepare_change
from hil.control.controller import Controller
from hil.setup.plan import plan_of, reading_channels
from physics.errors import InputError

_BLOCK = 10_000


@dataclass(frozen=True)
class Replay:
    ticks: int
    identical: bool
    largest_difference: dict[str, float]
    first_difference_s: float | None


def replay(run: Run) -> Replay:
    """The commands must come out the same, bit for bit, on the release and the kind of computer that recorded them."""
    if not run.events_of("start") or not run.samples:
        raise InputError(f"{run.path}: ended before its test began, so there is nothing to replay")
    plan, opened = plan_of(run), run.events_of("opened")[0]
    controller = Controller(plan, opened["rate_hz"], free_running=opened["free_running"])
    controller.begin(noisy_level=run.events_of("start")[0]["noisy_level"])
    orders = [e for e in run.events if e["kind"] == "change" or (e["kind"] == "stop" and e["by"] == "loop")]
    names = list(plan.channels())
    commands = {name: names.index(name) for name in names if name.endswith("_command") and name not in plan.rig.extra}
    inputs = [run["lost_time"], *(run[name] for name in reading_channels(plan.rig))]
    largest, first = dict.fromkeys(commands, 0.0), None
    for start in range(0, run.samples, _BLOCK):
        rows = []
        for lost, *readings in np.column_stack([values[start : start + _BLOCK] for values in inputs]).tolist():
            while orders and orders[0]["tick"] == controller.ticks:
                order = orders.pop(0)
                if order["kind"] == "stop":
                    controller.stop(order["reason"], hold=order["hold"])
                else:
                    controller.change(prepare_change(plan, order["to"]))
            rows.append(controller.tick(readings, lost))
        again = np.array(rows)
        for name, place in commands.items():
            difference = np.nan_to_num(np.abs(again[:, place] - run[name][start : start + _BLOCK]), nan=1e300)
            largest[name] = max(largest[name], float(difference.max()))
            if difference.any():
                at = float(again[np.argmax(difference > 0), 0])
                first = at if first is None else min(first, at)
    return Replay(run.samples, first is None, largest, first)
