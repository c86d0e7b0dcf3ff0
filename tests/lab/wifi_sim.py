"""
Both ends of AKA, for the agent in the guest: Debian's builds have no software SIM and no HLR.

Each IMSI has one vector of its own, derived by a hash in place of Milenage. A card therefore
cannot answer the challenge for another IMSI.
"""
import collections
import hashlib
import re
import socket

Vector = collections.namedtuple("Vector", "rand autn ik ck res")

# AKA' requires the separation bit of the AMF (RFC 5448 section 3).
SQN_AND_AMF = "000000000000" + "8000"


def vector_of(imsi):
    def derive(name, size):
        return hashlib.sha256(f"{imsi} {name}".encode()).digest()[:size].hex()
    return Vector(rand=derive("rand", 16), autn=SQN_AND_AMF + derive("mac", 8),
                  ik=derive("ik", 16), ck=derive("ck", 16), res=derive("res", 8))


class Responder:
    """Answers datagrams on a Unix socket until it is closed."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(path)

    def answer(self, message):
        """The reply to a message, or None for no reply."""
        raise NotImplementedError

    def serve(self):
        with self.socket:
            while True:
                message, sender = self.socket.recvfrom(4096)
                if not message:
                    return
                if answer := self.answer(message.decode(errors="replace")):
                    self.socket.sendto(answer.encode(), sender)

    def close(self):
        self.socket.shutdown(socket.SHUT_RD)


class Hlr(Responder):
    """What hostapd's eap_sim_db names."""

    def answer(self, message):
        if request := re.match(r"AKA-REQ-AUTH (\d+)", message):
            return f"AKA-RESP-AUTH {request[1]} " + " ".join(vector_of(request[1]))
        return None


class Card(Responder):
    """The USIM of a wpa_supplicant that has external_sim=1."""

    def __init__(self, control_path, imsi):
        super().__init__(f"{control_path}.card{id(self)}")
        self.vector = vector_of(imsi)
        self.socket.sendto(b"ATTACH", control_path)
        assert self.socket.recv(16) == b"OK\n"

    def answer(self, message):
        request = re.search(r"CTRL-REQ-SIM-(\d+):UMTS-AUTH:(\w+):(\w+)", message)
        if not request:
            return None
        network, rand, autn = request.groups()
        own = self.vector
        if (rand, autn) != (own.rand, own.autn):
            return f"CTRL-RSP-SIM-{network}:UMTS-FAIL"
        return f"CTRL-RSP-SIM-{network}:UMTS-AUTH:{own.ik}:{own.ck}:{own.res}"
