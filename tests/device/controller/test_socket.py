"""Clients that send rubbish, flood, or stop reading."""

import base64
import itertools
import json
import random
import socket
import threading
from contextlib import ExitStack, closing, suppress
from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest

from eprig.device.controller.server import listener as server
from eprig.device.controller.server import requests
from eprig.hal.messages import dial, encode
from tests.device.controller.inside import (
    BURN,
    PACE,
    Attended,
    let_pass,
    start_recording,
    still_recording,
    switch_on,
)
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time(tissue=False)

NUMBERS = [0, 1, -1, 2, 7, 5000, 10**14, -(10**14), 10**40]
FLOATS = [0.0, 0.01, -0.5, 3.0, 1e-320, 1e14, 1e308, float("nan"), float("inf")]
TEXTS = ["", "far", "sync", "é\n\0", "\ud800", "x" * 3000, "{", "{1/0}", "../..", "=1 +"]
ODD = [*NUMBERS, *FLOATS, *TEXTS, None, True, False, [], {}, [[]], ["far", 1], {"a": {"b": None}}]
STEPS = [BURN, PACE, {"do": "record", "duration_s": 0.01}, {"do": "note", "text": "a"}]
PROTOCOL = '[parameters]\na = 1\n[[steps]]\ndo = "note"\ntext = "{a}"\n# '


def invent(rng, key):
    """Mostly of the right type, so that it gets past the first check."""
    if rng.random() < 0.1:
        return rng.choice(ODD)
    if key.name == "step":
        step = rng.choice(STEPS)
        return step | {rng.choice([*step, "label", "channel"]): rng.choice(ODD)}
    choices = {
        "dict": [{rng.choice(["a", *TEXTS]): rng.choice(ODD)}],
        "tuple": [rng.sample(TEXTS[:4], rng.randrange(3))],
        "ReadOptions": [{}, {"rate_hz": rng.choice(ODD)}],
        "bool": [True, False],
        "Literal": ["auto", "paced", *TEXTS],
        "float": [0.0, -1.0, 1e-320, float("nan")],
        "int": NUMBERS,
        "str": [*TEXTS, *(PROTOCOL + text for text in TEXTS)],
    }
    return rng.choice(next(values for kind, values in choices.items() if kind in str(key.type)))


def reply_to(peer, request):
    peer.socket.sendall(json.dumps(request).encode() + b"\n")
    while not (replies := peer.receive()):
        pass
    return replies[0]


def test_every_command_answers_rubbish_with_a_clear_error(inside, monkeypatch, caplog):
    monkeypatch.setattr(server, "LONGEST_REST_S", 0)
    monkeypatch.setattr(requests, "LONGEST_WAIT_S", 0.01)
    # A stream for each, so that a new command changes no other's requests.
    streams, obeyed = {name: random.Random(name) for name in requests.KEYS}, set()
    commands = requests.KEYS
    with closing(dial(inside.home.controller_socket, 30)) as peer:
        for _ in range(100):
            for name, keys in commands.items():
                rng = streams[name]
                request = {key.name: invent(rng, key) for key in fields(keys) if rng.random() < 0.9}
                if name == "shutdown" or rng.random() < (0.05 if request else 0.8):
                    request[rng.choice(TEXTS)] = rng.choice(ODD)
                reply = reply_to(peer, request | {"command": name})
                assert "unexpectedly" not in str(reply.get("error") or reply.get("failure")), (
                    request
                )
                obeyed |= set() if "error" in reply else {name}
        unstorable = reply_to(peer, {"command": "run", "text": PROTOCOL + "\ud800"})
        assert "valid Unicode" in unstorable["error"]["message"]
        for odd in ODD:
            assert "There is no command" in reply_to(peer, {"command": odd})["error"]["message"]
    assert obeyed >= {"start", "run", "samples", "spectrum", "subject", "follow", "note", "hello"}
    assert [record.exc_info for record in caplog.records if record.exc_info] == []
    assert inside.sim()["rf_on_at"] is None
    assert inside.status()["trip"] is None


@pytest.mark.real_time
def test_bad_clients_cost_a_burn_and_a_recording_nothing(rig):
    path, burn, rng = start_recording(rig), switch_on(rig, BURN), random.Random(1)
    enough = threading.Event()
    large = encode({"command": "samples", "start": 0, "stop": 1 << 20})

    def flood(peer, request):
        with suppress(OSError):
            while not enough.is_set():
                peer.socket.sendall(request)
                while b"\n" not in (chunk := peer.socket.recv(1 << 20)) and chunk:
                    pass

    with ExitStack() as links:

        def connect():
            return links.enter_context(closing(dial(rig.home.controller_socket, 30)))

        for rubbish in (rng.randbytes(999), b"[1]", b"[" * 99_999, b'{"a', b"x" * (5 << 20)):
            peer = connect()
            with suppress(OSError):
                peer.socket.sendall(rubbish + b"\n")
            assert "closing this connection" in peer.receive()[0]["error"]["message"]
        for _ in range(4):
            connect().socket.sendall(large * 50)  # and never reads
        small = encode({"command": "spectrum"}) * 20
        floods = [
            threading.Thread(target=flood, args=(connect(), r)) for r in [small] * 8 + [large]
        ]
        for thread in floods:
            thread.start()
        try:
            let_pass(rig, 2)
            assert not burn.over, burn.failure()
            assert rig.sim()["rf_on"]
            rig.connect().call("stop")
            assert not rig.sim()["rf_on"]
        finally:
            enough.set()
            for thread in floods:
                thread.join()
    assert still_recording(rig, path)
    assert rig.status()["lost_samples"] == 0


def test_a_flooding_client_is_made_to_rest_between_requests(inside, monkeypatch):
    rests_s, used_s = [], itertools.count(0, 0.1)
    clock = {"monotonic": lambda: 0.0, "thread_time": lambda: next(used_s), "sleep": rests_s.append}
    with monkeypatch.context() as patch:
        patch.setattr(server, "time", SimpleNamespace(**clock))
        link = inside.connect()
        for _ in range(5):
            link.call("status")
    assert len(rests_s) >= 4
    assert max(rests_s) == pytest.approx(server.LONGEST_REST_S)


def test_a_long_reply_joins_up(inside, monkeypatch):
    monkeypatch.setattr(server, "PIECE_BYTES", 33)
    let_pass(inside, 0.2)
    reply = inside.link.call("samples", start=-10, stop=1000, channels=["far"])
    values = np.frombuffer(base64.b64decode(reply["values"], validate=True), "<f4")
    expected = inside.controller.acquisition.ring.values(-10, 1000, 1)
    np.testing.assert_array_equal(values, expected.astype("<f4"))


def test_a_client_that_reads_nothing_is_dropped_and_idle_ones_keep_no_stop_out(inside, monkeypatch):
    monkeypatch.setattr(server, "UNREAD_S", 0.1)
    monkeypatch.setattr(server, "MOST_CLIENTS", 4)
    with ExitStack() as links:
        deaf = links.enter_context(closing(dial(inside.home.controller_socket, 30)))
        deaf.send({"command": "samples", "start": 0, "stop": 200_000})

        def dropped():
            try:
                deaf.socket.send(b" ", socket.MSG_DONTWAIT)
            except ConnectionError:
                return True

        assert wait_until(dropped)
        for _ in range(10):
            links.enter_context(closing(dial(inside.home.controller_socket, 30)))
        assert inside.connect().call("stop")["alarm"] is None
        assert Attended(inside, {"do": "record", "duration_s": 0.1}).end()["state"] == "done"
        wait_until(lambda: sum(each.name == "client" for each in threading.enumerate()) <= 4)
