"""The progress bar on terminals, in notebooks and logs, and on streams that do not work."""

import io
import sys
import types

import pytest

import krongp as kg
from krongp._base import progress_bar
from krongp._base.running import running
from references.problems import drawn
from references.subprocesses import run


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def report(monkeypatch):
    """Reports a call of `seconds` to `stream`, ten times a second on a mock clock."""
    clock = types.SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress_bar, "time", types.SimpleNamespace(monotonic=lambda: clock.now))

    def report(stream, seconds, progress=None):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            with running(1, progress) as (_, bar):
                for done in range(round(10 * seconds)):
                    bar("sampling", done, round(10 * seconds))
                    clock.now += 0.1
        return stream

    return report


def test_a_terminal_gets_a_bar_for_long_or_requested_calls(report):
    assert report(Terminal(), 0.9).getvalue() == ""
    assert report(Terminal(), 30, False).getvalue() == ""
    assert "sampling:" in report(Terminal(), 0.2, True).getvalue()
    *frames, erased, end = report(Terminal(), 130).getvalue().split("\r")
    assert "sampling:  50%|##########          | 655/1300 [01:05<01:04]" in frames
    assert (erased, end) == (" " * len(frames[-1].rstrip()), "")


def test_a_log_gets_few_lines_and_only_on_request(report):
    assert report(io.StringIO(), 60).getvalue() == ""
    log = report(io.StringIO(), 55, True).getvalue()
    assert log.count("sampling:") == 6 and "\r" not in log


def test_a_notebook_gets_a_bar_but_its_log_files_do_not(report, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    assert "\rsampling:" in report(io.StringIO(), 2).getvalue()
    with open(tmp_path / "log", "w") as log:
        report(log, 2)
    assert (tmp_path / "log").read_text() == ""


def test_the_core_reports_its_stages(monkeypatch):
    class Impatient(Terminal):
        def write(self, text):
            if "/" in text:
                raise KeyboardInterrupt(text)

    monkeypatch.setattr(sys, "stderr", Impatient())
    with pytest.raises(KeyboardInterrupt, match=r"0%\| +\| \d+/\d{13}"):
        kg.Model(*drawn((5, 5))).sample(warmup=10**12, method="gibbs", progress=True)


@pytest.mark.parametrize("error", [BrokenPipeError(), OSError(28, "full"), RuntimeError("gone")])
def test_a_stream_that_fails_is_left_alone(report, error):
    class Broken(Terminal):
        writes = 0

        def write(self, text):
            self.writes += 1
            raise error

    assert 0 < report(Broken(), 5).writes <= 2


def test_a_signal_handlers_error_is_not_taken_for_the_streams(report):
    errors = [TimeoutError("alarm")]

    class Interrupted(Terminal):
        def write(self, text):
            if errors:
                raise errors.pop()

    with pytest.raises(TimeoutError, match="alarm"):
        report(Interrupted(), 5)


@pytest.mark.parametrize(
    "damage",
    [
        "sys.stderr = None",
        "del sys.stderr",
        "sys.stderr.close()",
        "os.close(2)",
        "reader, writer = os.pipe(); os.dup2(writer, 2); os.close(reader)",
    ],
)
def test_a_call_and_the_exit_succeed_without_stderr(damage):
    code = f"import os, sys\n{damage}\nprint(kg.Model([A, B], smooth()).fit(progress=True).xi.size)"
    assert run(code, PYTHONUNBUFFERED="").split() == ["2"]


def test_a_bar_keeps_below_the_hosts_and_fits_the_terminal():
    shown = run("""
        import os, sys, termios, threading, tqdm
        from krongp._base.running import running
        screen, terminal = os.openpty()
        termios.tcsetwinsize(terminal, (24, 21))
        sys.stderr = open(terminal, "w")
        with tqdm.tqdm(total=3), running(1, True) as (_, bar):
            bar("sampling", 1, 2)
        os.write(terminal, b"$")
        shown = b""
        while not shown.endswith(b"$"):
            shown += os.read(screen, 4096)
        print(shown)
    """)
    assert r"\n\rsampling:  50%|#####\x1b[A" in shown


def test_a_bar_leaves_the_process_as_it_was():
    assert run("""
        import multiprocessing, sys, threading, tqdm
        before = dict(vars(tqdm.tqdm))
        sys.stderr = type("Terminal", (), {"isatty": lambda: True, "write": len, "flush": tuple})
        kg.Model([A, B], smooth()).fit(progress=True)
        multiprocessing.set_start_method("spawn")
        print(threading.active_count(), vars(tqdm.tqdm) == before, len(kg._base.progress_bar._rows))
    """).split() == ["1", "True", "0"]
