"""Helper processes, and the memory that they share with whoever starts them."""

import mmap
import os
import subprocess
import sys
import tempfile
import uuid
from contextlib import suppress
from typing import Any

_NO_WINDOW = 0x08000000


class SharedMemory:
    """It has no name that a crash could leave behind. A helper attaches by `handle`."""

    def __init__(self, size: int, handle: str | None = None) -> None:
        self._file = None
        if sys.platform == "win32":
            self.handle = handle or f"tlcd-lab-{uuid.uuid4().hex}"
            self.bytes = mmap.mmap(-1, size, tagname=self.handle)
        else:
            if handle is None:
                self._file = tempfile.TemporaryFile(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None)  # noqa: SIM115
                self._file.truncate(size)
                handle = str(self._file.fileno())
            self.handle = handle
            self.bytes = mmap.mmap(int(handle), size)

    def put_text(self, where: slice, text: str) -> None:
        room = where.stop - where.start
        self.bytes[where] = text.encode(errors="replace")[:room].ljust(room)

    def text(self, where: slice) -> str:
        return self.bytes[where].decode(errors="ignore").rstrip(" \0")

    def close(self) -> None:
        self.bytes.close()
        if self._file:
            self._file.close()


def start_worker(module: str, memory: SharedMemory, *arguments: str) -> subprocess.Popen[bytes]:
    """Calls the module's `main(handle, *arguments)` in a fresh interpreter.

    It is never a fork and, unlike `multiprocessing`, does not run the user's script again. On Windows it is kept off
    the console, since closing that ends all of its processes at once.
    """
    system: dict[str, Any] = (
        {"creationflags": _NO_WINDOW} if sys.platform == "win32" else {"pass_fds": [int(memory.handle)]}
    )
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "tlcd_lab._worker", module, memory.handle, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        bufsize=0,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        **system,
    )


def dismiss(process: subprocess.Popen[bytes], patience_s: float | None) -> None:
    """The end of its input tells a helper to finish."""
    assert process.stdin is not None
    with suppress(OSError):
        process.stdin.close()
    try:
        process.wait(patience_s)
    except subprocess.TimeoutExpired:  # A lab's own driver may have left a thread behind.
        process.kill()
        process.wait()


def private_input() -> int:
    """In a helper: standard input under another number, with nothing in its place.

    On Windows, a library that looks at standard input as it loads (OpenBLAS does) waits for any thread that reads it.
    """
    private = os.dup(0)
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        standard_input = -10
        ctypes.windll.kernel32.SetStdHandle(standard_input, ctypes.c_void_p(msvcrt.get_osfhandle(0)))
    return private
