"""First inputs for the `gateway` fuzzer, in the form that tests/fuzz/gateway.c reads."""
import struct

from scapy.layers import dhcp6

from . import radius
from .station import Station

(FRAME, ICMP6, DHCP4, DHCP6, DHCP4_FROM_TUNNEL, DHCP6_FROM_TUNNEL, DHCP4_TO_LMA, DHCP6_TO_LMA,
 MH_TO_MAG, MH_TO_LMA, RADIUS_REQUEST, RADIUS_ANSWER, HOSTAPD, RELOAD, RESTART, DNS,
 GTP_TO_MAG, GTP_TO_LMA, GTP_DATA, ERROR_INDICATION, BEARER, LMA_TROUBLE) = range(22)
OPEN_PORT, RADIUS_PORT, HOSTAPD_PORT = range(3)
WAITS_MS = [0, 1, 10, 300, 2500, 10000, 70000, 400000]

# Bits of the settings. They are an input's first two bytes, and a reload's payload.
WITHOUT_IMS = 4
ADMIT_BY_MAC = 8
TRUST_ACCOUNTING = 16
TWO_DEVICES = 32
HOST_NAMES = 128
INTERNET_BY_GTP, IMS_BY_GTP, FORM_S5, CLAIMS, OTHER_ADDRESSES = (1 << bit for bit in range(8, 13))

# DHCPv4.
DISCOVER = 1
REQUEST = 3
DECLINE = 4
CLIENT_ID = 61
SERVICE_OPTION = 224
IMS = b"\1\4\3ims"
OFFLOAD = b"\x21"

# RADIUS.
STATE = 24
EAP_MESSAGE = 79
CHALLENGE = 11
SIM_NAME = "0001010000000001@wlan.mnc001.mcc001.3gppnetwork.org"


def settings(bits):
    return struct.pack("<H", bits)


def mac(station):
    return f"02:00:00:00:00:{station:02x}"


def step(kind, payload=b"", station=1, port=OPEN_PORT, wait_ms=10, vlan=0):
    """One record of an input. Its second byte packs the station, the port and the wait."""
    payload = payload.encode() if isinstance(payload, str) else bytes(payload)
    circumstances = station | port << 2 | WAITS_MS.index(wait_ms) << 5
    return struct.pack("!BBH", kind | vlan << 6, circumstances, len(payload)) + payload


def dhcp(kind=DISCOVER, options={}, station=1, **circumstances):
    message = Station(None, mac(station)).dhcp_message(kind, options)
    return step(DHCP4, message, station, **circumstances)


def radius_step(kind, code, attributes, **circumstances):
    """A RADIUS packet without its header, apart from the code."""
    wire = radius.seal(code, 0, bytes(16), attributes, "secret", signed=False)
    return step(kind, bytes([code]) + wire[20:], **circumstances)


def attachment(station, session):
    """The RADIUS attributes that say where a station is."""
    return {radius.CALLING: mac(station), radius.CALLED: "ap:lab", radius.NAS: "ap",
            radius.SESSION: session}


def accounting(status, station=1, session="1", name="alice@example.net", **circumstances):
    attributes = {radius.STATUS: status, radius.USER: name, radius.EVENT_TIME: 1700000000,
                  **attachment(station, session)}
    return radius_step(RADIUS_REQUEST, radius.ACCOUNTING, attributes, **circumstances)


def eap(code, body):
    return struct.pack("!BBH", code, 1, 4 + len(body)) + body


def access_request(name, eap_body, more={}):
    attributes = {radius.USER: name, EAP_MESSAGE: eap(2, eap_body), **attachment(1, "1"), **more}
    return radius_step(RADIUS_REQUEST, radius.ACCESS_REQUEST, attributes)


def every_protocol(seeds):
    """One message of each kind, from the other fuzzers' first inputs."""
    return [step(ICMP6, seeds["nd"][0]), step(DHCP4, seeds["dhcp4"][0]),
            step(DHCP4, seeds["dhcp4"][1]), step(DHCP4_FROM_TUNNEL, seeds["dhcp4"][2]),
            step(DHCP6, seeds["dhcp6"][0]), step(DHCP6_FROM_TUNNEL, seeds["dhcp6"][2]),
            step(MH_TO_LMA, seeds["mh"][0]), step(MH_TO_MAG, seeds["mh"][3], wait_ms=70000)]


def several_services():
    """A station asks for more APNs, and one of them is then taken away by a reload."""
    inform = dhcp6.DHCP6_InfoRequest() / dhcp6.DHCP6OptUnknown(optcode=65001, data=b"\0\2\0\1\1")
    second = {CLIENT_ID: b"second", 50: b"\n\x2d\0\2"}
    return [dhcp(), dhcp(options={SERVICE_OPTION: IMS}), step(DHCP6, inform),
            dhcp(options={SERVICE_OPTION: OFFLOAD}), dhcp(REQUEST, second), dhcp(DECLINE, second),
            step(RELOAD, bytes([WITHOUT_IMS])), step(RESTART, wait_ms=400000), dhcp()]


def proxied_login():
    """EAP-AKA through the RADIUS proxy, then accounting, a restart and a disconnection."""
    name = SIM_NAME.encode()
    aka_identity = b"\x17\5\0\0\x0e\x0e" + struct.pack("!H", len(name)) + name + b"\0"
    challenge = {STATE: "state", EAP_MESSAGE: eap(1, b"\x17\5\0\0\x0d\1\0\0")}
    accept = {radius.USER: "alice@example.net", radius.SERVICE: "ims", radius.TIMEOUT: 600}
    return [access_request("anonymous", b"\1anonymous"),
            radius_step(RADIUS_ANSWER, CHALLENGE, challenge),
            access_request("anonymous", aka_identity, {STATE: "state"}),
            radius_step(RADIUS_ANSWER, radius.ACCEPT, accept), accounting(radius.START),
            dhcp(port=RADIUS_PORT), dhcp(port=OPEN_PORT), accounting(radius.STOP, wait_ms=10000),
            step(RESTART), accounting(radius.START, session="2"), dhcp(port=RADIUS_PORT),
            radius_step(RADIUS_REQUEST, radius.DISCONNECT, {radius.CALLING: mac(1)})]


def changing_macs():
    """One subscriber comes with a second MAC."""
    return [accounting(radius.START), dhcp(port=RADIUS_PORT, wait_ms=2500),
            accounting(radius.START, 2, "2"), dhcp(station=2, port=RADIUS_PORT),
            accounting(radius.INTERIM), accounting(radius.STOP), step(RELOAD),
            accounting(radius.INTERIM, 2, "2", "bob@example.net"), accounting(radius.ON)]


def hostapd_login():
    """What hostapd's control socket says as a station logs in and leaves."""
    station = (f"{mac(1)}\nflags=[AUTH][ASSOC][AUTHORIZED]\ndot1xAuthPaeState=5\n"
               "dot1xAuthEapolRespFramesRx=4\ndot1xAuthAuthSuccessesWhileAuthenticating=1\n"
               "dot1xAuthEntersConnecting=1\ndot1xAuthBackendResponses=4\n"
               "dot1xAuthBackendAuthSuccesses=1\ndot1xAuthSessionId=1\n"
               "dot1xAuthSessionUserName=alice@example.net\nlast_eap_type_sta=25 (PEAP)\n")
    texts = ["OK\n", "", "bssid=02:00:00:aa:00:00\nssid=lab\n", "",
             f"<3>CTRL-EVENT-EAP-SUCCESS {mac(1)}", f"<3>AP-STA-CONNECTED {mac(1)}", station,
             station]
    return [*(step(HOSTAPD, text) for text in texts), dhcp(port=HOSTAPD_PORT),
            step(HOSTAPD, f"<3>AP-STA-DISCONNECTED {mac(1)}"),
            step(HOSTAPD, "FAIL\n", wait_ms=2500)]


def changing_policies():
    """A station moves through the VLANs of two accesses."""
    return [*(dhcp(vlan=vlan) for vlan in (0, 1, 2, 3)), dhcp(port=RADIUS_PORT, vlan=2),
            accounting(radius.START, name="alice"),
            *(dhcp(port=RADIUS_PORT, vlan=vlan) for vlan in (0, 1, 2, 3)), step(RELOAD),
            accounting(radius.STOP, name="alice", wait_ms=2500), dhcp(port=RADIUS_PORT, vlan=1)]


def moving_names():
    """An answer has an octet for each address. Port 1 stands for the AAA server's name."""
    return [dhcp(), step(DNS), dhcp(station=2), step(DNS, b"\1"), dhcp(station=3),
            step(DNS, b"\2\xff\3"), dhcp(station=0), step(DNS, b"\x20"), step(DNS, b"\1", port=1),
            access_request("anonymous", b"\1anonymous"), step(RESTART), step(DNS),
            step(RELOAD, bytes([HOST_NAMES])), step(DNS, b"\0"), dhcp(wait_ms=10000),
            step(RELOAD, wait_ms=70000), step(RELOAD, bytes([HOST_NAMES]))]


def gtp_bearers():
    """Bearers come, change and are lost, with restarts of both sides between."""
    create, update, delete = (bytes([action, 15, 80]) for action in range(3))
    return [dhcp(), step(BEARER, create), step(GTP_DATA, b"P"), step(BEARER, update),
            step(RESTART), step(BEARER, delete), step(BEARER, create),
            step(ERROR_INDICATION, b"P"), step(ERROR_INDICATION, port=1),
            step(GTP_DATA, wait_ms=2500), step(LMA_TROUBLE, wait_ms=70000),
            dhcp(options={SERVICE_OPTION: IMS}), step(LMA_TROUBLE, b"\x64"), dhcp(station=3),
            step(RELOAD, settings(IMS_BY_GTP), wait_ms=10000), step(LMA_TROUBLE, b"\0"), dhcp()]


def gtp_messages(messages):
    """Each of the codec's first inputs goes to both sides, while a request is under way or not."""
    def without_header(wire):
        return wire[1:2] + wire[12 if wire[0] & 8 else 8:]
    return [[dhcp(REQUEST, {50: b"\n\x2d\0\7"}, wait_ms=wait_ms),
             step(GTP_TO_MAG, without_header(bytes(wire))),
             step(GTP_TO_LMA, without_header(bytes(wire))), step(GTP_DATA, wait_ms=10000)]
            for wire in messages for wait_ms in (0, 10)]


def moving_gtp_name():
    """Port 2 stands for the name of the GTP gateway, whose addresses are from 4 on."""
    return [dhcp(), step(DNS, b"\4", port=2), step(DNS, b"\5\x08", port=2), dhcp(station=3),
            step(RESTART), step(DNS, b"\0"), step(DNS, b"\x09\0", port=2, wait_ms=70000)]


def all_stories(seeds):
    """`seeds` has the other fuzzers' first inputs, by target."""
    stories = [(mode, every_protocol(seeds)) for mode in range(4)]
    stories += [(0, several_services()), (0, proxied_login()), (ADMIT_BY_MAC, hostapd_login()),
                (TRUST_ACCOUNTING, changing_macs()),
                (TRUST_ACCOUNTING | TWO_DEVICES, changing_macs()),
                (TRUST_ACCOUNTING, changing_policies()), (HOST_NAMES, moving_names())]
    stories += [(INTERNET_BY_GTP, gtp_bearers()), (INTERNET_BY_GTP, proxied_login()),
                (INTERNET_BY_GTP | IMS_BY_GTP | FORM_S5 | OTHER_ADDRESSES, gtp_bearers()),
                (INTERNET_BY_GTP | HOST_NAMES | OTHER_ADDRESSES, moving_gtp_name())]
    stories += [(INTERNET_BY_GTP | CLAIMS, steps) for steps in gtp_messages(seeds["gtp"])]
    return [settings(bits) + b"".join(steps) for bits, steps in stories]
