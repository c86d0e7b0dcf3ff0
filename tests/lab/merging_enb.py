"""
An eNodeB that sends and takes merged packets, with a Linux UE behind it.

It is a second magd, serving a station by GTP. The PDN-GW that answers it names the Serving GW's end
of a bearer for the user plane, and grants that bearer's addresses.
"""
from . import gtp_pgw as g
from .clients import Conversation
from .gtp_user_plane import LISTED
from .lab import SERVER4, SERVER6
from .lte import MODIFY_BEARER, S1U_ENB, Pdn, Ue

# No number of full segments, so that some merged packets end in a short one.
ODD_SIZE = 150001


class MergingEnb:
    """Attaches a UE through the MME. `talks` are its TCP connections, one in each family."""

    def __init__(self, lab, mme):
        self.lab = lab
        self.six = ":" in mme.mag
        self.address = "2001:db8:c::12" if self.six else "192.0.2.12"
        self.device = lab.device()
        self.pdn = Pdn(Ue(1))
        assert mme.create(self.pdn, ambr=(0, 0)).cause == g.ACCEPTED
        self.pdn.down = self.open_tunnel()
        mme.ask_about(self.pdn.ue, MODIFY_BEARER, g.bearer(
            g.ebi(self.pdn.ebi), g.fteid(0, S1U_ENB, self.pdn.down, self.address)))
        self.device.address()
        self.device.address("inet6")
        self.talks = [lab.closing(Conversation(self.device.ns, lab.server, server))
                      for server in (SERVER4, SERVER6)]

    def open_tunnel(self):
        """Returns the TEID of the eNodeB's end."""
        control = "2001:db8:c::50" if self.six else "192.0.2.80"
        gateway = self.lab.closing(g.GtpGateway(self.lab.lte_host(control), control, self.address))
        self.magd = self.lab.magd(self.lab.gateway_host(2), wlan=LISTED, datapath="ebpf",
                                  gateway={"address": control, "protocol": "gtp"})
        self.device.roam("ap2")
        client = self.device.udhcpc()
        session = g.Session.asked_by(gateway.expect(g.CREATE_SESSION))
        session.up = self.pdn.up
        session.ipv4 = self.pdn.ipv4
        session.prefix = self.pdn.prefix
        gateway.answer(session.request, session.control,
                       *gateway.grant(session, user=self.pdn.sgw_address))
        client.wait_log("hook bound")
        return session.down

    def exchange(self, size=ODD_SIZE):
        """Sends so many bytes each way in each family, and checks them."""
        for talk in self.talks:
            talk.exchange(size)
