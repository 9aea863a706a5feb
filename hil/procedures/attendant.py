"""The front end's side of the link: the heartbeat, the operator's changes, and the news."""

import logging
import threading
from pathlib import Path
from typing import Any

from formats.settings import checked
from hil.control.change import ChangeSettings
from hil.control.events import Ended, Event, Refused, Rejected
from hil.loop.link import Link, Slot
from hil.loop.supervisor import Send
from hil.prediction.forecast import after_change
from hil.procedures.operator import Operator, Update
from hil.setup.plan import Plan

_log = logging.getLogger("tlcd_lab.test")


class Attendant:
    """`in_background` predicts a change in a thread, so that the heartbeat and the news go on meanwhile."""

    def __init__(
        self, plan: Plan, path: Path, link: Link, operator: Operator, duration_s: float, *, in_background: bool
    ) -> None:
        self.events: list[Event] = []
        self._plan = plan
        self._path = path
        self._link = link
        self._operator = operator
        self._duration_s = duration_s
        self._in_background = in_background
        self._rows_seen = 0
        self._asked: dict[str, Any] | None = None
        self._verdict: Plan | Rejected | None = None

    def poll(self, send: Send) -> bool:
        """Returns whether the test has ended."""
        link = self._link
        operator = self._operator
        link.slots[Slot.FRONT_BEAT] += 1
        news = link.events(len(self.events))
        self.events += news
        if not operator.stop_reason:
            news += self._pass_on_changes(send)
        elif not link.slots[Slot.STOP]:
            link.ask_stop(operator.stop_reason)
        for event in news:
            _log.info("%s", event)
        if operator.watch:
            operator.watch(self._update(news))
        return any(isinstance(event, Ended | Refused) for event in self.events[-1:])

    def _pass_on_changes(self, send: Send) -> list[Event]:
        if self._asked is None and self._operator.changes:
            self._asked = self._operator.changes.popleft()
            if self._in_background:
                threading.Thread(target=self._predict, args=(self._asked,), daemon=True).start()
            else:
                self._predict(self._asked)
        verdict = self._verdict
        asked = self._asked
        if verdict is None or asked is None:
            return []
        self._verdict = self._asked = None
        if isinstance(verdict, Rejected):
            return [verdict]
        self._plan = verdict
        send(asked)
        return []

    def _predict(self, values: dict[str, Any]) -> None:
        try:
            self._verdict = after_change(self._plan, checked(ChangeSettings, values, "change"))
        except Exception as error:  # A change that cannot be shown to be safe is not made.
            self._verdict = Rejected(str(error))

    def _update(self, news: list[Event]) -> Update:
        link = self._link
        published = int(link.slots[Slot.ROWS])
        progress = link.slots[Slot.PROGRESS]
        rows = link.rows(max(self._rows_seen, published - link.capacity // 2), published)
        self._rows_seen = published
        elapsed = published / self._plan.rig.loop.rate_hz
        left = (1 - progress) * (elapsed / progress if progress > 0.15 else self._duration_s)
        return Update(self._plan, self._path, progress, left, int(link.slots[Slot.MISSED]), rows, news)
