from eprig.hal.conformance.specimen import Specimen
from eprig.hal.sim.emulators.hand import HandGeneratorEmulator, RelayCable


class PermitRelay(Specimen):
    kind, driver, model = "rf", "hand-operated", "Hand-operated"

    def set_up(self):
        self.relay, port = HandGeneratorEmulator(), self.folder / "relay"
        self._attach(RelayCable(self.relay, port), self.relay, self.relay.outbox)
        return {"port": f"ptylines://{port}"}

    def is_on(self):
        return self.relay.relay_closed
