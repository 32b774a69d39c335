"""Ctrl-C during a classical fit."""

import signal
import sys

import numpy as np
import pytest

import bayesvol as bv
from bayesvol.backend.parallel import interruptible


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
def test_an_interrupt_at_any_moment_is_a_keyboard_interrupt(monkeypatch):
    y = bv.datasets.load("sp500")
    bv.classical.garch(y, variance="egarch")

    def fit_until_interrupted(delay):
        signal.setitimer(signal.ITIMER_VIRTUAL, delay)
        for _ in range(50):
            bv.classical.garch(y, variance="egarch")

    def interrupt_again(unraisable, usual_hook=sys.unraisablehook):
        """Python itself discards an interrupt that arrives in a finaliser or weak reference."""
        if unraisable.exc_type is KeyboardInterrupt:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.002)
        else:
            usual_hook(unraisable)

    monkeypatch.setattr(sys, "unraisablehook", interrupt_again)
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for delay in np.linspace(0.002, 0.02, 20):
            with pytest.raises(KeyboardInterrupt):
                fit_until_interrupted(delay)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def test_other_system_errors_pass_through():
    @interruptible
    def fail():
        raise SystemError("a real fault") from ValueError()

    with pytest.raises(SystemError, match="a real fault"):
        fail()
