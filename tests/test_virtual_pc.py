"""The virtual PC does as Linux does, repeats itself exactly, and leaves nothing behind."""

import fcntl
import os
import queue
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
import tty
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest
import serial

from eprig.device.client.launch import is_running
from eprig.hal.messages import dial, listen
from tests.support.rig import RunningRig
from tests.support.virtual import VirtualPc
from tests.support.virtual.scheduler import Deadlock
from tests.support.waiting import wait_until

on_both = pytest.mark.parametrize(
    "system", ["linux", pytest.param("virtual", marks=pytest.mark.virtual_time)]
)
HOLDER = """
import fcntl, os, socket, sys, time
lock, unflushed = open("lock", "w"), open("unflushed", "w")
fcntl.flock(lock, fcntl.LOCK_EX)
unflushed.write("lost")
link = socket.socket(socket.AF_UNIX)
link.connect("socket")
try:
    link.send(os.environ["WORD"].encode())
    time.sleep(100)
finally:
    open("tidied", "w").close()
"""
SIGNALLED = """
import signal, sys, time
signal.signal(signal.SIGHUP, signal.SIG_IGN)
signal.signal(signal.SIGTERM, lambda *_: sys.exit("asked to end"))
print("ready", flush=True)
time.sleep(100)
"""


def python(code, **options):
    return subprocess.Popen([sys.executable, "-c", code], **options)


def state_of(pid):
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]


@on_both
def test_a_kill_frees_locks_and_sockets_and_runs_no_more_code(system, tmp_path):
    with (
        listen(tmp_path / "socket") as listener,
        python(HOLDER, cwd=tmp_path, env={"WORD": "hello"}) as child,
        listener.accept()[0] as link,
        (tmp_path / "lock").open() as lock,
    ):
        assert link.recv(9) == b"hello"
        assert "WORD" not in os.environ
        credentials = link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        assert struct.unpack("3i", credentials)[0] == child.pid != os.getpid()
        with pytest.raises(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        child.kill()
        assert (child.wait(), link.recv(9), is_running(child.pid)) == (-9, b"", False)
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    assert (tmp_path / "unflushed").read_text() == ""
    assert not (tmp_path / "tidied").exists()


@on_both
def test_a_frozen_process_takes_its_signals_once_it_thaws(system):
    with python(SIGNALLED, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        assert child.stdout.readline() == "ready\n"
        child.send_signal(signal.SIGSTOP)
        wait_until(lambda: state_of(child.pid) == "T")
        child.send_signal(signal.SIGHUP)
        child.terminate()
        with pytest.raises(subprocess.TimeoutExpired):
            child.wait(0.1)
        child.send_signal(signal.SIGCONT)
        assert (child.communicate(), child.returncode) == (("", "asked to end\n"), 1)


@on_both
def test_a_socket_times_out_fills_up_and_refuses(system, tmp_path):
    with listen(tmp_path / "socket"), closing(dial(tmp_path / "socket", 0.02)) as peer:
        with pytest.raises(TimeoutError):
            peer.receive()
        with pytest.raises(TimeoutError):
            peer.socket.sendall(bytes(10 << 20))
    with pytest.raises(ConnectionRefusedError):
        dial(tmp_path / "socket", 1)


@on_both
def test_a_serial_port_is_locked_shared_flushed_and_hung_up(system):
    far, device = os.openpty()
    tty.setraw(device)
    name = os.ttyname(device)
    os.write(far, b"old")
    assert select.select([device], [], [], 10)[0]
    with serial.Serial(name, timeout=10, write_timeout=0.05, exclusive=True) as port:
        with pytest.raises(serial.SerialException, match="lock"):
            serial.Serial(name, exclusive=True)
        with serial.Serial(name, timeout=10) as second:
            os.write(far, b"ab")
            assert (second.read(1), port.read(1), os.read(port.fd, 1)) == (b"a", b"b", b"")
        with pytest.raises(serial.SerialTimeoutException):
            port.write(bytes(1 << 20))
        assert os.read(far, 3) == bytes(3)
        os.close(far)
        assert (select.select([port], [], [], 10)[0], os.read(port.fd, 1)) == ([port], b"")
        with pytest.raises(OSError, match="Input/output"):
            os.write(port.fd, b"a")
    os.close(device)


@pytest.mark.virtual_time
def test_all_clocks_jump_together_to_the_next_deadline():
    began, wall, items = time.monotonic(), datetime.now(UTC), queue.SimpleQueue()
    threading.Timer(86_400, items.put, ["a day"]).start()
    assert not threading.Event().wait(3600)
    assert items.get() == "a day"
    assert time.monotonic() - began == pytest.approx(86_400, abs=0.01)
    assert (datetime.now(UTC) - wall).total_seconds() == pytest.approx(86_400, abs=0.01)


@pytest.mark.virtual_time
def test_a_deadlock_and_a_traceback_are_reported(virtual_pc):
    assert python("1 / 0", stderr=subprocess.DEVNULL).wait() == 1
    assert "ZeroDivisionError" in virtual_pc.crashes[0]
    with pytest.raises(Deadlock):
        threading.Event().wait()


def test_a_seed_repeats_a_run_exactly_and_the_real_process_is_left_as_it_was(tmp_path):
    def when_rf_ends(name, seed):
        with VirtualPc(seed, tissue=False), RunningRig(tmp_path / name) as rig:
            rig.start_burn()
            os.kill(rig.pids["guard"], signal.SIGSTOP)
            wait_until(lambda: not rig.sim()["rf_on"])
            os.kill(rig.pids["controller"], signal.SIGKILL)
            return rig.sim()["rf_off_at"]

    def real_process():
        descriptors = sorted(Path("/proc/self/fd").iterdir())
        return descriptors, Path.cwd(), os.environ, sys.stdout, time.sleep, socket.socket

    before = real_process()
    assert when_rf_ends("a", 1) == when_rf_ends("b", 1) != when_rf_ends("c", 2)
    assert real_process() == before
