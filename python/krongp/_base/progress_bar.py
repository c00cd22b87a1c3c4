"""The progress bar, on a terminal, in a notebook or in a log."""

import atexit
import io
import itertools
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from .cancellation import checkpoint

_REDRAW_PERIOD = 0.05  # Seconds; half the core's period, so that none of its reports is skipped.
_LOG_PERIOD = 10.0  # Seconds between a log's lines, which cannot be overwritten.
_EXIT_WAIT = 1.0  # Seconds that Python's exit waits for a write; a longer one is stuck.
_BAR_WIDTH = 20  # Leaves room for the figures in 80 columns.
_NOTEBOOKS = ("ipykernel", "marimo")  # These redraw a line but are no terminal.


# Python aborts if it shuts down while a daemon thread is inside the buffer of sys.stderr. So those
# threads write under this lock, which the exit takes for good.
_daemon_writing = threading.Lock()
atexit.register(_daemon_writing.acquire, timeout=_EXIT_WAIT)

# The bars on the screen, by their row below the cursor.
_rows: dict[int, "Bar"] = {}


def _raw_file(stream: Any) -> io.FileIO | None:
    """The file, pipe or terminal beneath an ordinary text stream."""
    buffer = stream.buffer if type(stream) is io.TextIOWrapper else None
    raw = getattr(buffer, "raw", buffer)
    return raw if isinstance(raw, io.FileIO) else None


def _write(stream: Any, text: str) -> None:
    # Past the buffer: a signal handler cannot print while it is in use, and what a broken pipe
    # leaves in it turns the process's exit status to 120.
    if raw := _raw_file(stream):
        raw.write(text.encode(stream.encoding))
    elif not threading.current_thread().daemon:
        stream.write(text)
        stream.flush()
    elif not _daemon_writing.locked():
        with _daemon_writing:
            stream.write(text)
            stream.flush()


def _clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}".removeprefix("0:")


class Bar:
    """Shows the work's stages on stderr. It starts no thread, and a broken stderr silences it.

    A terminal or a notebook gets one line, redrawn and at last erased. Anything else is a log, and
    gets an occasional line if the bar was requested, which a `delay` of no seconds means.
    """

    def __init__(self, delay: float) -> None:
        self._requested = delay == 0
        self._stream: Any = getattr(sys, "stderr", None)  # None once there is nothing to show.
        self._due = time.monotonic() + delay
        self._stage: tuple[str, int] | None = None
        self._done = 0
        self._origin = (0.0, 0)  # The time and the count at the stage's first report.
        self._logged: set[str] = set()
        self._row: int | None = None
        self._width = 0

    def __call__(self, stage: str, done: int, total: int) -> None:
        checkpoint()
        now = time.monotonic()
        if self._stage != (stage, total) or done < self._done:
            self._stage, self._origin = (stage, total), (now, done)
        self._done = done
        if now >= self._due or (self._requested and stage not in self._logged):
            self._logged.add(stage)
            self._attempt(lambda: self._show(self._line(stage, done, total, now)))

    def close(self) -> None:
        if self._row is not None:
            try:
                self._attempt(lambda: self._draw("", "\r"))
            finally:
                del _rows[self._row]
                self._row = None

    def _attempt(self, output: Callable[[], None]) -> None:
        if self._stream is None:
            return
        try:
            output()
        except Exception as error:
            # A signal handler may raise at any line, and that must reach the caller. A fault of
            # the stream's own comes from the system, or comes again.
            if not (isinstance(error, OSError) and error.errno):
                try:
                    output()
                except Exception:
                    pass
                else:
                    raise
            self._stream = None

    def _line(self, stage: str, done: int, total: int, now: float) -> str:
        elapsed, steps = now - self._origin[0], done - self._origin[1]
        if not total:
            return (
                f"{stage}: {done} [{_clock(elapsed)}]" if done else f"{stage}: [{_clock(elapsed)}]"
            )
        share = min(done / total, 1)
        left = _clock(elapsed * max(total - done, 0) / steps) if steps else "?"
        bar = ("#" * int(share * _BAR_WIDTH)).ljust(_BAR_WIDTH)
        return f"{stage}: {int(100 * share):3}%|{bar}| {done}/{total} [{_clock(elapsed)}<{left}]"

    def _show(self, line: str) -> None:
        terminal = hasattr(self._stream, "isatty") and self._stream.isatty()
        raw = _raw_file(self._stream)
        if terminal or (not raw and any(name in sys.modules for name in _NOTEBOOKS)):
            if self._row is None:
                self._row = self._free_row()
            if raw and (columns := os.get_terminal_size(raw.fileno()).columns):
                line = line[: columns - 1]  # A line that wraps cannot be redrawn.
            if terminal or not self._row:  # A notebook cannot move its cursor up.
                self._draw(line)
            self._due = time.monotonic() + _REDRAW_PERIOD
        elif self._requested:
            _write(self._stream, line + "\n")
            self._due = time.monotonic() + _LOG_PERIOD
        else:
            self._stream = None

    def _free_row(self) -> int:
        """Claim a row below the host's own tqdm bars, and those of other calls."""
        hosts = getattr(getattr(sys.modules.get("tqdm"), "tqdm", None), "_instances", ())
        return next(r for r in itertools.count(len(hosts)) if _rows.setdefault(r, self) is self)

    def _draw(self, line: str, end: str = "") -> None:
        if line or self._width:
            down, up = "\n" * (self._row or 0), "\x1b[A" * (self._row or 0)
            _write(self._stream, f"{down}\r{line.ljust(self._width)}{end}{up}")
        self._width = len(line)
