import math
import socket
import stat
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.hal import errors
from eprig.hal.messages import BACKLOG, Peer, describe_error, dial, encode, rebuild_error
from eprig.hal.switchboard import MAX_CALLERS, Switchboard

scalars = st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300) | st.text()
messages = st.dictionaries(st.text(max_size=5), scalars | st.lists(scalars, max_size=2), max_size=3)


def receive_all(chunks, **options):
    chunks = [chunk for chunk in chunks if chunk]
    waiting = iter(chunks)
    peer = Peer(SimpleNamespace(recv=lambda _: next(waiting)), **options)
    return [message for _ in chunks for message in peer.receive()]


@given(st.lists(messages, max_size=3))
def test_messages_survive_a_split_at_any_byte(sent):
    stream = b"".join(map(encode, sent))
    for cut in range(len(stream) + 1):
        assert receive_all([stream[:cut], stream[cut:]]) == sent
    assert receive_all([bytes([byte]) for byte in stream]) == sent


@given(st.lists(st.binary() | st.sampled_from([b"\n", b"{}", b"{", b'"a":', b"1", b"}", b"\0"])))
def test_rubbish_gives_objects_or_a_connection_error(chunks):
    try:
        received = receive_all(chunks)
    except ConnectionError:
        assert b"\n" in b"".join(chunks)
    else:
        assert [type(message) for message in received] == [dict] * b"".join(chunks).count(b"\n")


@pytest.mark.parametrize(
    "line",
    [b"", b"stop", b"[]", b"3", b"\xff\xfe{", b"[" * 60_000, b'{"a":' + b"9" * 5000 + b"}"],
    ids=lambda line: repr(line[:8]),
)
def test_a_line_that_is_no_object_ends_the_connection(line):
    with pytest.raises(ConnectionError, match=r"not (a )?JSON"):
        receive_all([line + b"\n"])


@given(st.integers(1, 400))
def test_the_length_limit_is_for_each_message_however_it_is_split(size):
    def in_chunks(stream):
        return [stream[at : at + size] for at in range(0, len(stream), size)]

    longest = {"a": "x" * 92}
    assert receive_all(in_chunks(encode(longest) * 3), max_bytes=100) == [longest] * 3
    for too_long in (encode({"a": "x" * 93}), b"x" * 101):
        with pytest.raises(ConnectionError, match="too long"):
            receive_all(in_chunks(too_long), max_bytes=100)


def test_a_link_closed_in_mid_message_is_an_error():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        theirs.sendall(b'{"half":')
        theirs.shutdown(socket.SHUT_WR)
        with pytest.raises(ConnectionError, match="closed"):
            Peer(ours).call({})


def test_only_strict_json_is_sent():
    with pytest.raises(ValueError, match="JSON"):
        encode({"power_w": math.nan})


@pytest.mark.parametrize("name", ["InputError", "Refused", "Stopped", "InstrumentError"])
def test_an_error_keeps_its_kind_cause_and_remedy(name):
    error = rebuild_error(describe_error(getattr(errors, name)("Cause.", "Remedy.")))
    assert (type(error).__name__, error.message, error.remedy) == (name, "Cause.", "Remedy.")


def test_an_error_of_an_unknown_kind_is_still_an_error():
    assert type(rebuild_error({"kind": "new", "message": "", "remedy": ""})) is errors.EprigError


@pytest.fixture(params=["", "deep" * 30], ids=["short path", "long path"])
def board(tmp_path, request):
    def handle(message):
        heard.append(message)
        if "refuse" in message:
            raise errors.Refused("No.", "Wait.")
        return {"echo": message, "padding": "x" * message.get("pad", 0)}

    def call(data=b""):
        peer = stack.enter_context(closing(dial(path, 20)))
        if data:
            peer.socket.sendall(data)
        return peer

    heard = []
    path = tmp_path / request.param / "guard.sock"
    path.parent.mkdir(exist_ok=True)
    path.write_text("left by a crash")
    with ExitStack() as stack:
        switchboard = stack.enter_context(closing(Switchboard(path, handle)))
        yield SimpleNamespace(path=path, heard=heard, call=call, serve=switchboard.serve)
    assert not path.exists()


def test_the_socket_is_for_its_owner_only(board):
    assert stat.S_IMODE(board.path.stat().st_mode) == 0o600


def test_a_request_in_pieces_is_answered_once_it_is_whole(board):
    caller = board.call(b'{"n"')
    board.serve(0)
    assert board.heard == []
    caller.socket.sendall(b':1}\n{"n":2}\n')
    board.serve(0)
    assert caller.receive()[0]["echo"] == {"n": 1}
    assert board.heard == [{"n": 1}]
    with pytest.raises(ConnectionError, match="closed"):
        caller.receive()


def test_a_refusal_reaches_the_caller(board):
    caller = board.call(encode({"refuse": True}))
    board.serve(0)
    assert caller.receive() == [{"error": {"kind": "refused", "message": "No.", "remedy": "Wait."}}]


def test_a_request_counts_even_if_its_caller_has_gone(board):
    board.call(encode({"command": "stop"})).close()
    board.serve(0)
    assert board.heard == [{"command": "stop"}]


def test_bad_callers_do_not_delay_a_good_one_by_a_single_turn(board):
    board.call(b"rubbish\n")
    board.call(b"x" * 5000)
    board.call(encode({"pad": 5_000_000}))  # and never reads the reply
    board.call().close()
    idle = [board.call() for _ in range(BACKLOG - 5)]
    good = board.call(encode({"command": "stop"}))
    board.serve(0)
    assert board.heard[-1] == {"command": "stop"}
    assert good.receive()[0]["echo"] == {"command": "stop"}
    with pytest.raises(ConnectionError):
        idle[-MAX_CALLERS - 1].receive()


def test_a_caller_whose_reply_does_not_fit_is_dropped(board):
    caller = board.call(encode({"pad": 5_000_000}))
    board.serve(0)
    caller.socket.setblocking(False)
    with pytest.raises(ConnectionError, match="closed"):
        any(iter(caller.receive, None))


def test_input_elsewhere_ends_the_wait_and_is_left_unread(board):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        theirs.sendall(b"x")
        board.serve(3600, [ours.fileno()])
        assert ours.recv(1) == b"x"
