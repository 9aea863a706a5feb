"""The amplifier's enable line, and the watchdog that drops it when the loop stops."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import nidaqmx
from nidaqmx import constants, errors
from nidaqmx.system import System
from nidaqmx.system.watchdog import WatchdogTask
from nidaqmx.types import DOExpirationState

from drivers.interface import OutputsDisabled
from drivers.ni import capabilities
from drivers.ni.errors import EXPIRED, NO_WATCHDOG, WATCHDOG_EXPIRED, code_of, opening
from drivers.ni.settings import NiSettings, device_of


class EnableLine:
    def __init__(self, line: str, settings: NiSettings, clock: Callable[[], float]) -> None:
        self.warnings: list[str] = []
        self.chassis = capabilities.chassis_of(line)
        self._line = line
        self._settings = settings
        self._clock = clock
        self._active = settings.enable_active == "high"
        self._watchdog: Any = None
        self._task: Any = None
        self._is_on = False
        self._fed_at = math.inf

    def open(self) -> None:
        """Before any other task, since a chassis whose watchdog has expired does nothing until it is reset."""
        with opening(f"ni.enable_line = {self._line!r}"):
            self._watchdog = self._new_watchdog()
            if self.chassis and self._watchdog and capabilities.asked(lambda: self._watchdog.expired, False):
                self._watchdog.close()
                self._watchdog = None
                System.local().devices[self.chassis].reset_device()
                self.warnings.append(f"the watchdog of {self.chassis} had expired, so the chassis was reset")
                self._watchdog = self._new_watchdog()
            self._task = nidaqmx.Task()
            self._task.do_channels.add_do_chan(self._line)
        if not self._watchdog:
            self.warnings.append(
                f"the {capabilities.product_of(self._line)} has no watchdog, so the amplifier stays enabled if the "
                "computer crashes. Only the hardware emergency stop covers that"
            )
        if self._active and re.search("600[89]", capabilities.product_of(self._line)):
            self.warnings.append(
                "this device's lines are high while nothing drives them, which enables the amplifier. "
                'Wire it for ni.enable_active = "low"'
            )

    def _new_watchdog(self) -> Any:
        watchdog = None
        try:
            watchdog = WatchdogTask(self.chassis or device_of(self._line), timeout=self._settings.watchdog_s)
            inactive = constants.Level.LOW if self._active else constants.Level.HIGH
            watchdog.cfg_watchdog_do_expir_states([DOExpirationState(self._line, inactive)])
            if not self.chassis:
                watchdog.clear_expiration()
        except errors.Error as error:
            if watchdog:
                watchdog.close()
            if code_of(error) != NO_WATCHDOG:
                raise
            return None
        return watchdog

    def begin(self) -> None:
        """Before any other task starts, as a chassis demands."""
        if self._watchdog:
            self._watchdog.start()
            self._fed_at = self._clock()
        self._task.write(not self._active)

    def switch_on(self) -> None:
        if not self._is_on:
            self._is_on = True
            self._task.write(self._active)

    def switch_off(self) -> None:
        self._is_on = False
        try:
            self._task.write(not self._active)
        except errors.Error as error:
            if code_of(error) != EXPIRED:  # Then the watchdog has done it.
                raise

    def feed(self) -> None:
        if self._clock() - self._fed_at > self._settings.watchdog_s / 5:
            self._fed_at = self._clock()
            if self._watchdog.expired:
                raise OutputsDisabled(WATCHDOG_EXPIRED)
            self._watchdog.reset_timer()

    def close(self) -> None:
        with suppress(errors.Error):
            if self._is_on:
                self.switch_off()
        for task in (self._watchdog, self._task):
            with suppress(errors.Error):
                if task is not None:
                    task.close()
