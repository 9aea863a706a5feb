"""The process of one serial device. It outlives a lost loop for long enough to leave a valve safe."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress

from drivers.interface import DeviceFault, Purpose
from drivers.serial import settings as serial_settings
from drivers.serial.mailbox import Box, Mailbox
from drivers.serial.port import Conversation, open_port
from drivers.serial.settings import SerialPort
from drivers.workers import private_input

_FINISHING_S = 4.0
_RETRY_S = 0.05
_BUSY_PORT_S = 5.0


def _explain(error: Exception) -> str:
    """A lost port raises OSError, or termios.error, which is not one."""
    return str(error) if isinstance(error, DeviceFault) else f"device lost ({error})"


class _Worker:
    def __init__(self, settings: SerialPort, conversation: Conversation, loop_has_gone: threading.Event) -> None:
        self._settings = settings
        self._conversation = conversation
        self._mailbox = conversation.mailbox
        self._loop_has_gone = loop_has_gone

    def connect(self, patience_s: float) -> None:
        deadline = time.monotonic() + patience_s
        while True:
            try:
                self._conversation.port = open_port(self._settings.port, self._settings.baud)
                return
            except DeviceFault:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(_RETRY_S)

    def first_reading(self, patience_s: float) -> None:
        deadline = time.monotonic() + patience_s
        try:
            self._conversation.begin()
            while not self._mailbox.numbers[Box.COUNT] and not self._loop_has_gone.is_set():
                if time.monotonic() > deadline:
                    raise DeviceFault(f"no reading came within {patience_s:g} s")
                self._conversation.exchange()
        except Exception as error:
            raise DeviceFault(f"{_explain(error)}. {self._conversation.explain_silence()}") from None

    def _exchange(self) -> bool:
        try:
            self._conversation.exchange()
        except Exception as error:
            self._mailbox.fail(_explain(error))
            time.sleep(_RETRY_S)
            if self._conversation.recovers and not isinstance(error, DeviceFault):
                with suppress(Exception):
                    self._conversation.port.close()
                    self.connect(0.0)
            return False
        return True

    def serve(self) -> bool:
        """Returns whether the device was left as it should be."""
        conversation = self._conversation
        while not self._loop_has_gone.is_set():
            if not self._exchange() and not conversation.recovers:
                return True
        if not self._mailbox.numbers[Box.IS_CLOSING]:
            conversation.abandon()
        deadline = time.monotonic() + _FINISHING_S
        while not conversation.is_finished() and time.monotonic() < deadline:
            self._exchange()
        is_finished = conversation.is_finished()
        if not is_finished:
            self._mailbox.fail("it did not reach its last command")
        with suppress(Exception):
            conversation.end()
        return is_finished


def main(handle: str, kind: str, values: str, purpose: str, first_reading_s: str) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGQUIT", "SIGHUP", "SIGTSTP", "SIGBREAK"):  # The loop needs it while it stops.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    orders = private_input()
    loop_has_gone = threading.Event()

    def listen() -> None:
        os.read(orders, 1)
        loop_has_gone.set()

    threading.Thread(target=listen, daemon=True).start()
    mailbox = Mailbox(handle)
    settings = getattr(serial_settings, kind).model_validate_json(values)
    worker = _Worker(settings, settings.conversation(mailbox, Purpose(purpose)), loop_has_gone)
    try:
        # In a rescue, the lost loop's own worker may still be finishing on this port.
        worker.connect(_BUSY_PORT_S if Purpose(purpose) is Purpose.RESCUE else 0.0)
        worker.first_reading(float(first_reading_s))
    except DeviceFault as error:
        mailbox.fail(str(error))
        sys.exit(1)
    sys.exit(0 if worker.serve() else 1)
