"""Round robin and hop codes again, in Python. They give the same events as the built-in ones."""

import numpy as np
from numpy.typing import ArrayLike

import hoplab


class RoundRobin(hoplab.Policy):
    reads_snr = False

    def rank(self, view: hoplab.View) -> ArrayLike:
        return np.lexsort((view.last_packet, view.lead_frames, -view.priority))


class HopCode(hoplab.Scheme):
    """IEEE C802.16j-06/197r1: a NAK counts the hops back to the failure."""

    has_rs_reports = True
    LAST_CODE = 5

    def round(self, packet: hoplab.Packet) -> hoplab.Round:
        return hoplab.Round(reuses_slots=not packet.is_uplink and packet.holder > 0)

    def reply(self, seen: hoplab.Seen) -> hoplab.Reply:
        advances = seen.heard == self.NAK
        if seen.has_failed:
            return hoplab.Reply(self.NAK, advances=advances)
        if seen.heard in (self.NAK, None) and seen.holds:
            return hoplab.Reply(self.NAK + 1, keeps=True, advances=advances)
        if seen.heard is None or seen.heard <= self.NAK:
            return hoplab.Reply(seen.heard, advances=advances)
        return hoplab.Reply(min(seen.heard + 1, self.LAST_CODE))

    def verdict(self, packet: hoplab.Packet, heard: int | str | None) -> hoplab.Verdict:
        if heard in (self.ACK, "decoded"):
            return hoplab.Verdict.ARRIVED
        if packet.is_uplink and packet.hops > 1:
            return hoplab.Verdict.UNEXPLAINED
        if isinstance(heard, int) and heard <= packet.hops:
            return packet.resume_at(heard)
        return packet.resume_at(1) if heard == "failed" else packet.restart()
