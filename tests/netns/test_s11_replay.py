"""
What Open5GS's MME and its test eNodeB sent to other Serving GWs, sent to magd in the same order.
Only the MME's own address, the sequence numbers and the Serving GW's TEIDs are changed.
"""
import struct

from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6ND_RA, ICMPv6ND_RS
from scapy.utils import rdpcap

from lab import gtp_pgw as g
from lab import lte
from lab import pgw as mh
from lab.lab import MME4
from lab.lte import Pdn, Ue
from lab.lte_site import PATIENT, QUIET, received, send_down

CAPTURED_MME = "127.0.0.2"
NAI = "999707364000060@nai.epc.mnc070.mcc999.3gppnetwork.org"
SUB_PCO = 1


class Replay:
    """Follows one capture. `recorded` has the other Serving GW's responses."""

    def __init__(self, pgw, mme, enb, path):
        self.pgw = pgw
        self.mme = mme
        self.enb = enb
        self.frames = [(frame[IP].src == CAPTURED_MME, frame[UDP].dport,
                        bytes(frame[UDP].payload).replace(g.packed(CAPTURED_MME), g.packed(MME4)))
                       for frame in rdpcap(str(path)) if UDP in frame]
        others = [g.Message(wire) for from_mme, port, wire in self.frames
                  if port == g.CONTROL_PORT and not from_mme]
        self.recorded = {(message.kind, message.sequence): message for message in others}
        self.pdn = None
        self.is_idle = True
        self.notification = None
        self.done = []

    def run(self):
        for from_mme, port, wire in self.frames:
            if from_mme and port == g.USER_PORT:
                self.send_user(wire)
            elif from_mme:
                self.send_control(g.Message(wire))
            elif port == g.CONTROL_PORT and wire[1] == lte.NOTIFICATION:
                self.cause_paging(g.Message(wire))
        return self.done

    def send_control(self, message):
        body = message.wire[12:]
        if message.kind == lte.NOTIFICATION + 1:
            if self.notification:
                self.mme.answer(self.notification, self.pdn.ue.sgw_teid, body)
            self.notification = None
            return
        request = self.mme.start(message.kind, message.teid and self.pdn.ue.sgw_teid, body)
        recorded = self.recorded[message.kind + 1, message.sequence]
        if message.kind == g.CREATE_SESSION:
            self.register(message, recorded)
        elif message.kind == g.DELETE_SESSION:
            assert self.pgw.accept().lifetime == 0
        response = self.mme.finish(request)
        assert (response.cause, response.teid) == (recorded.cause, recorded.teid)
        if message.kind == g.CREATE_SESSION:
            self.check_creation(response, recorded)
        self.is_idle = message.kind != lte.MODIFY_BEARER
        if message.kind == lte.MODIFY_BEARER:
            self.pdn.down = message.bearers[0].ends()[0][1]
        self.done.append(message.kind)

    def register(self, request, recorded):
        """The PDN-GW gives the addresses that the UE had in the capture."""
        self.pdn = Pdn(Ue())
        self.pdn.enb = self.enb
        self.pdn.learn_addresses(recorded.value(g.PAA))
        self.pdn.pbu = pbu = self.pgw.accept(ipv4=self.pdn.ipv4, prefix=self.pdn.ipv6)
        assert (pbu.nai, pbu.handoff, pbu.options[mh.APN]) == (NAI, 1, b"\x08internet")
        assert pbu.vendor[SUB_PCO] == request.value(g.PCO if g.PCO in request else lte.EPCO)

    def check_creation(self, response, recorded):
        """The MME rejects the attach unless the bearer also has the PDN-GW's end."""
        assert response.value(g.PAA) == recorded.value(g.PAA)
        assert response.ends().keys() == {0, 1}
        assert response.bearers[0].ends().keys() == {0, 2}
        self.pdn.learn(response)

    def cause_paging(self, recorded):
        """The capture has a notification of data. magd's must say the same of the bearer."""
        if g.CAUSE in recorded or not self.is_idle:
            return
        send_down(self.pgw, self.pdn, [2])
        self.expect_notification()
        assert self.notification.teid == recorded.teid
        for kind in (g.EBI, lte.ARP):
            assert self.notification.value(kind) == recorded.value(kind)

    def expect_notification(self):
        self.notification = self.mme.expect(lte.NOTIFICATION)
        self.done.append(lte.NOTIFICATION)

    def send_user(self, wire):
        if wire[1] == g.ERROR_INDICATION:
            self.enb.send_user(wire)
            if not self.is_idle:
                self.expect_notification()
                assert self.notification.cause == 6
            self.is_idle = True
            return
        wire = wire[:4] + struct.pack("!I", self.pdn.up) + wire[8:]
        self.enb.send_user(wire)
        sent = g.UserMessage(wire).inner
        if ICMPv6ND_RS not in sent:
            assert bytes(self.pgw.tunnelled(type(sent)).payload) == bytes(sent.payload)
            self.done.append(g.PACKET)


def test_what_open5gs_sent_is_understood(ebpf_lab, captures):
    lab = ebpf_lab
    pgw = lab.scapy_gateway()
    magd = lab.sgw(s11=PATIENT, apn=QUIET)
    mme = lab.mme()
    enb = lab.enb(MME4)
    kinds = (g.CREATE_SESSION, lte.MODIFY_BEARER, lte.RELEASE_BEARERS, g.DELETE_SESSION,
             lte.NOTIFICATION, g.PACKET)
    for name, counts in [("s11-pmip-response-rejected.pcap", [1, 0, 0, 0, 0, 0]),
                         ("s11-pmip-response-accepted.pcap", [4, 8, 5, 3, 1, 4]),
                         ("s11-open5gs-mme-sgw.pcap", [4, 10, 7, 3, 2, 5])]:
        replay = Replay(pgw, mme, enb, captures / "gtp" / name)
        done = replay.run()
        assert [done.count(kind) for kind in kinds] == counts
        if lte.NOTIFICATION in done:
            assert received(replay.pdn, 1) == [2]
        magd.ctl("detach", NAI)
        assert pgw.accept().lifetime == 0
        mme.answer(mme.expect(g.DELETE_BEARER), replay.pdn.ue.sgw_teid, g.cause(16), g.ebi(5))
        magd.wait_gone()
    assert any(ICMPv6ND_RA in message.inner for message in enb.got(g.PACKET))
