from types import SimpleNamespace

from eprig.hal import clock


def test_a_suspend_counts_and_a_pause_between_the_two_clocks_does_not(monkeypatch):
    # Slept 5 s before; descheduled in the first and third readings; then a suspend of 60 s.
    boot_s = iter([105, 106, 107, 168])
    monotonic_s = iter([100.5, 101, 102.5, 103])
    fake = SimpleNamespace(
        CLOCK_BOOTTIME=7, clock_gettime=lambda _: next(boot_s), monotonic=lambda: next(monotonic_s)
    )
    monkeypatch.setattr(clock, "time", fake)
    meter = clock.SleepMeter()
    assert [meter.total_s() for _ in range(3)] == [5, 5, 65]
