"""Feeding a recording's readings through the controller again."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from drivers.custom import plugin
from drivers.readings import Readings
from formats.run_file import Run
from formats.settings import checked
from hil.control.change import ChangeSettings, prepare_change
from hil.control.controller import Controller
from hil.control.events import Changed, Event, Opened, Started, Stopped, Undelivered, events_in, parse_event
from hil.setup.channels import Row, reading_channels
from hil.setup.definition import CustomLaw
from hil.setup.plan import Plan, plan_of
from physics.errors import InputError

_BLOCK = 10_000
_ROUND_OFF = 1e-12
"""Processors differ in the last digit of a power or a sine, so a run replayed on another computer may too."""


@dataclass(frozen=True)
class Replay:
    ticks: int
    identical: bool
    largest_difference: dict[str, float]
    first_difference_s: float | None


class OwnLaw(NamedTuple):
    name: str
    recorded_hash: str | None

    @property
    def has_changed(self) -> bool:
        return bool(self.recorded_hash) and plugin.fingerprint(self.name) != self.recorded_hash


def own_laws(run: Run) -> list[OwnLaw]:
    """The lab's own laws that a replay would load. Nothing is loaded here."""
    law = plan_of(run).test.valve
    found = [OwnLaw(law.law, run.setup.get("code", {}).get(law.law))] if isinstance(law, CustomLaw) else []
    for change in events_in(run, Changed):
        if isinstance(law := checked(ChangeSettings, change.to, run.path).valve, CustomLaw):  # type: ignore[assignment]
            found.append(OwnLaw(law.law, change.code_hash))
    return found


def _orders(run: Run) -> deque[Event]:
    """What reached the controller from outside."""
    events = map(parse_event, run.events)
    every_stop = run.format_version == 1
    return deque(
        event
        for event in events
        if isinstance(event, Changed | Undelivered)
        or (isinstance(event, Stopped) and (every_stop or event.by == "loop"))
    )


def _rows(run: Run, plan: Plan) -> Iterator[Row]:
    opened = events_in(run, Opened)[0]
    controller = Controller(plan, opened.timing(), as_version_1=run.format_version == 1)
    owner = controller.owner
    owner.take_over(dict.fromkeys(owner.shakers, 0.0))
    while not owner.is_still:
        owner.rest()
    controller.begin(noisy_level=events_in(run, Started)[0].noisy_level)
    orders = _orders(run)
    channels = reading_channels(plan.rig)
    inputs = [run["lost_time"], *(run[channel.name] for channel in channels.values())]
    for start in range(0, run.samples, _BLOCK):
        for lost, *values in np.column_stack([each[start : start + _BLOCK] for each in inputs]).tolist():
            while orders and orders[0].tick == controller.ticks:
                match order := orders.popleft():
                    case Stopped():
                        owner.stop(order.as_fault())
                    case Undelivered():
                        owner.undelivered(order.device)
                    case Changed():
                        controller.change(prepare_change(plan, order.to))
            yield controller.tick(Readings.of(dict(zip(channels, values, strict=True))), lost)


def replay(run: Run) -> Replay:
    """On the computer that recorded them, the commands come out the same bit for bit."""
    if not events_in(run, Started) or not run.samples:
        raise InputError(f"{run.path}: ended before its test began, so there is nothing to replay")
    plan = plan_of(run)
    names = [name for name in Row._fields if name.endswith("_command") and name in run.channels]
    again = np.fromiter(map(attrgetter(*names), _rows(run, plan)), np.dtype((float, len(names))), run.samples)
    differences = np.nan_to_num(np.abs(again - np.column_stack([run[name] for name in names])), nan=1e300)
    differing = np.flatnonzero((differences > _ROUND_OFF * np.fmax(np.abs(again), 1.0)).any(axis=1))
    first = float(run["time"][differing[0]]) if len(differing) else None
    return Replay(run.samples, first is None, dict(zip(names, differences.max(axis=0).tolist(), strict=True)), first)
