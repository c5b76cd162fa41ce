"""Loses a real SSH link during a burn. The server is the test's own, on loopback."""

import getpass
import os
import shlex
import shutil
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from eprig.device.client.launch import is_running
from tests.support.rig import EPRIG
from tests.support.waiting import wait_until
from tests.tui.console.terminals import Terminal

SSHD = shutil.which("sshd", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
PROTOCOL = """
name = "One burn"
[[steps]]
do = "ablate"
power_w = 10
duration_s = 60
[[steps]]
do = "note"
text = "went on"
"""


@pytest.fixture(scope="module")
def ssh(tmp_path_factory):
    """The words that run a command through the server."""
    if not (SSHD and shutil.which("ssh")):
        pytest.skip("OpenSSH's server is not installed (Debian: openssh-server)")
    folder = tmp_path_factory.mktemp("ssh")
    for name in ("host", "user"):
        keygen = ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name]
        subprocess.run(keygen, check=True)
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    (folder / "known").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nPidFile none\n"
        f"AuthorizedKeysFile {folder}/user.pub\nStrictModes no\nUsePAM no\n"
        "AuthenticationMethods publickey\nDisableForwarding yes\nPermitUserRC no\n"
    )
    if os.getuid() == 0:  # as root it insists on this, which its service would have made
        Path("/run/sshd").mkdir(mode=0o755, exist_ok=True)
    log = folder / "log"
    with subprocess.Popen([SSHD, "-D", "-f", folder / "config", "-E", log]) as server:
        try:
            wait_until(lambda: log.exists() and "listening" in log.read_text(), "sshd")
            options = [f"UserKnownHostsFile={folder}/known", "IdentityAgent=none", "BatchMode=yes"]
            yield [
                *("ssh", "-tt", "-F", os.devnull, "-i", folder / "user", "-p", port),
                *(f"-o{option}" for option in [*options, "IdentitiesOnly=yes"]),
                f"{getpass.getuser()}@127.0.0.1",
            ]
        finally:
            server.terminate()


@pytest.mark.slow
@pytest.mark.parametrize("loss", [signal.SIGKILL, signal.SIGSTOP], ids=["cut", "frozen"])
def test_losing_the_link_ends_rf_and_nothing_else(rig, ssh, tmp_path, loss):
    (protocol := tmp_path / "burn.toml").write_text(PROTOCOL)
    pids = tmp_path / "pids"
    console = shlex.join(["env", f"EPRIG_HOME={rig.home.folder}", "LANG=C.UTF-8", EPRIG, "console"])
    command = [*ssh, f"trap '' HUP; echo $$ >> {shlex.quote(str(pids))}; exec {console}"]
    try:
        with Terminal(command, os.environ) as first:
            first.sees("near")
            pid = int(pids.read_text())
            first.type(b"rwhole\r")
            first.sees("end rec")
            first.type(f"ofile\r{protocol}\r".encode())
            first.confirm("No problems")
            first.confirm("Pedal")
            wait_until(lambda: rig.status()["outputs"].get("rf", {}).get("elapsed_s", 0) > 2)

            first.process.send_signal(loss)
            (ended,) = wait_until(lambda: rig.events("rf_ended"))
            assert ended["outcome"] == "operator_gone"
            assert not rig.sim()["rf_on"]
            if loss == signal.SIGKILL:
                wait_until(lambda: not is_running(pid), "the console to exit")
            else:
                assert is_running(pid)

            with Terminal(command, os.environ) as second:
                second.confirm("repeated", "REC")
                second.sees("One burn is done")
                second.type(b"r")
                second.confirm("Stop recording?")
                second.sees("not recording")
                second.type(b"q")
                assert second.process.wait(20) == 0
    finally:
        for left in filter(is_running, map(int, pids.read_text().split() if pids.exists() else [])):
            with suppress(ProcessLookupError):
                os.kill(left, signal.SIGKILL)

    assert len(rig.events("rf_started")) == 1
    assert [event["text"] for event in rig.events("note")] == ["went on"]
    whole = rig.stored().recordings[0]
    recording = whole.open()
    assert whole.label == "whole"
    assert whole.first_sample + recording.samples > rig.events("note")[0]["sample"]
    assert np.isfinite(recording.read()).all()
    assert not rig.events("gap")
