"""magd with `admit: radius`, between a controller and AAA servers that the test plays."""
import struct

from . import radius as r
from .lab import SECRET

ALICE = "alice@example.net"
BOB = "bob@example.net"
AAA_PORT = 11812
AAA_SECRET = "other"
DYNAMIC_PORT = 13799

# EAP codes.
EAP_REQUEST = 1
EAP_RESPONSE = 2
EAP_SUCCESS = 3
EAP_FAILURE = 4

# EAP types.
IDENTITY = 1
MD5 = 4
AKA = 23
PEAP = 25


def start(lab, accounting={}, servers=(), client={}, **config):
    """Returns magd, the controller and a station. `servers` are the ports of the proxy's."""
    secret = lab.file("secret", SECRET)
    radius = {"accounting": {"listen": "127.0.0.1:1813", **accounting},
              "disconnect": {"listen": f"127.0.0.1:{DYNAMIC_PORT}"}, "timeout": 1,
              "clients": [{"address": "127.0.0.1", "secret_file": secret, **client}]}
    if servers:
        radius["authentication"] = {"listen": "127.0.0.1:1812", "servers": [
            {"address": f"127.0.0.1:{port}", "secret_file": lab.file("aaa", AAA_SECRET)}
            for port in servers]}
    magd = lab.magd(**{"wlan": {"admit": "radius"}, "radius": radius, "roam_grace": "0ms",
                       **config})
    return magd, r.Peer(lab, port=3799), lab.station()


def online(lab, **config):
    """alice is attached, on the word of accounting alone."""
    lma = lab.lma()
    magd, nas, station = start(lab, **config)
    nas.account(r.START, station.mac, ALICE)
    return lma, magd, nas, station.attach()


def eap(code, kind=None, data=b""):
    """An EAP packet. Success and Failure have no `kind`."""
    body = b"" if kind is None else bytes([kind]) + data
    return struct.pack("!BBH", code, 9, 4 + len(body)) + body


def aka_identity(name):
    """The data of an AKA-Identity response that gives this name (RFC 4187 9.2)."""
    padded = name.encode() + bytes(-len(name) % 4)
    return b"\5\0\0" + struct.pack("!BBH", 14, 1 + len(padded) // 4, len(name)) + padded


def tunnel():
    """The rounds of an exchange, each as its type, the request's data and the response's."""
    return [(PEAP, b"\x20", b"\0hello"), (PEAP, b"\0secret", b"\0secret")]


def sim(name):
    """The rounds of an EAP-AKA exchange under this name, in the form of `tunnel`."""
    return [(AKA, b"\5\0\0\x0d\1\0\0", aka_identity(name)), (AKA, b"\1\0\0", b"\1\0\0")]


class Proxied:
    """The proxy, with one AAA server."""

    def __init__(self, lab, **config):
        self.magd, self.nas, self.station = start(lab, servers=[AAA_PORT], **config)
        self.aaa = r.Peer(lab, port=AAA_PORT, secret=AAA_SECRET)

    def ask(self, attributes, code, answer):
        """One Access-Request and the server's answer. Returns what the controller is told."""
        self.nas.ask_access(attributes)
        self.aaa.answer(self.aaa.expect(r.ACCESS_REQUEST), code, answer)
        return self.nas.reply()

    def log_in(self, mac, outer, rounds=None, accept={}, session="s1", nas="ap1"):
        """An exchange that the AAA server accepts. Returns what the controller is told."""
        common = {r.USER: outer, r.CALLING: mac, r.NAS: nas, r.SESSION: session}
        message = {r.EAP: eap(EAP_RESPONSE, IDENTITY, outer.encode())}
        for n, (kind, request, response) in enumerate(rounds or tunnel()):
            challenge = self.ask({**common, **message}, r.CHALLENGE,
                                 {r.STATE: f"round {n}", r.EAP: eap(EAP_REQUEST, kind, request)})
            message = {r.STATE: challenge[r.STATE], r.EAP: eap(EAP_RESPONSE, kind, response)}
        return self.ask({**common, **message}, r.ACCEPT, {r.EAP: eap(EAP_SUCCESS), **accept})

    def join(self, station, name, accept={}, session="s1", outer="anonymous@example.net"):
        """As a well set up AAA server has it. The station is then attached."""
        answer = self.log_in(station.mac, outer, accept={r.MN_ID: name, **accept}, session=session)
        assert answer.code == r.ACCEPT
        self.nas.account(r.START, station.mac, outer, session)
        return station.attach()
