from eprig.tui.commands.info import _details


def test_an_event_reads_as_its_sentence_and_then_its_values():
    stamp = {"kind": "rf_ended", "sample": 5, "time_s": 0.001, "utc": "now", "ticket": 1}
    ended = {"outcome": "done", "message": "It ran its full time.", "remedy": "", "energy_j": 0.0}
    assert _details(stamp | ended) == "It ran its full time. (outcome done, energy_j 0)"
    assert _details(stamp | {"text": "Perfused.", "by": None}) == "Perfused."
