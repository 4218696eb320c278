"""`commands.main` leaves the program that called it as it found it."""

import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from riemannian_flows.run import pipeline


@pytest.fixture
def interrupted(monkeypatch, scan):
    """Makes the signal arrive in the middle of the work, with this handler as the caller's own."""
    scan()
    previous = {}

    def interrupted(number, handler):
        previous[number] = signal.signal(number, handler)
        monkeypatch.setattr(pipeline, "denoise", lambda *_, **__: signal.raise_signal(number))

    yield interrupted
    for number, handler in previous.items():
        signal.signal(number, handler)


def test_ctrl_c_is_a_keyboard_interrupt(run, interrupted):
    interrupted(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        run("denoise dti.nii.gz out.nii.gz")
    assert [path.name for path in Path().iterdir()] == ["dti.nii.gz"]


def test_a_signal_stops_the_run_and_reaches_the_callers_own_handler(run, interrupted):
    received = []
    interrupted(signal.SIGTERM, lambda number, frame: received.append(number))
    assert run("denoise dti.nii.gz out.nii.gz").code == 128 + signal.SIGTERM
    assert received == [signal.SIGTERM]


def test_warnings_and_signals_are_left_as_they_were(run, scan):
    def state():
        return warnings.showwarning, list(warnings.filters), signal.getsignal(signal.SIGINT)

    scan(parameters={"flow": "self-snakes"})
    run("denoise dti.nii.gz first.nii.gz")  # Imports may add filters of their own.
    before = state()
    assert "already denoised" in run("denoise dti.nii.gz out.nii.gz").err
    assert state() == before
    assert warnings.showwarning.__module__ == "warnings"


def test_a_batchs_workers_do_not_run_the_calling_script_again(scan):
    Path("script.py").write_text(
        "from riemannian_flows.commands import main\n"
        "open('runs.txt', 'a').write('once')\n"
        f"raise SystemExit(main(['batch', '{scan()}', '--output-dir', 'out']))\n"
    )
    subprocess.run([sys.executable, "script.py"], check=True, capture_output=True)
    assert Path("runs.txt").read_text() == "once"
