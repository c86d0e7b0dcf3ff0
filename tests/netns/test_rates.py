"""Rate limits: where they come from, what they drop, and how the operator sees both."""
import socket
import struct

from scapy.layers.inet import IP, UDP

from lab import radius as r
from lab.host import wait_for
from lab.lab import PGW_DHCP4, SERVER4
from lab.monitoring import METRICS, samples
from lab.radius_site import ALICE, DYNAMIC_PORT, Proxied, start
from lab.station import ACK, REQUEST, kind_of

# FreeRADIUS's dictionary.wispr
WISPR = 14122
MIN_UP = 5
MAX_UP = 7
MAX_DOWN = 8

LIMITED = {"rate_limit": {"up": "2Mbit", "down": "10Mbit"}}
# At 1 kbit/s the bucket has 64 KiB, and a packet's worth comes back in 11 s.
OFFERED = 100
SIZE = 1400
BURST = 65536 // SIZE


def wispr(values):
    """A Vendor-Specific with these sub-attributes."""
    encoded = {kind: r.number(value) if isinstance(value, int) else value
               for kind, value in values.items()}
    return {r.VENDOR: struct.pack("!I", WISPR) + b"".join(
        bytes([kind, len(value) + 2]) + value for kind, value in encoded.items())}


def limits(magd):
    session = magd.session()
    return [(session[f"{way}_limit_kbps"], session[f"{way}_limit_source"])
            for way in ("up", "down")]


def test_what_is_beyond_the_limit_is_dropped_and_counted_but_dhcp_and_nd_pass(lab):
    lab.lma()
    magd = lab.magd(metrics=METRICS, apn={"rate_limit": {"up": "1kbit", "down": "1kbit"},
                                          "ipv4": {"servers": [PGW_DHCP4]}})
    station = lab.station().attach()
    sink = lab.closing(lab.server.socket(socket.AF_INET, socket.SOCK_DGRAM))
    sink.bind((SERVER4, 5000))
    before = magd.session()
    payload = bytes(SIZE - 28)
    for _ in range(OFFERED):
        station.send(IP(src=station.ipv4, dst=SERVER4) / UDP(sport=5000, dport=5000) / payload)
        sink.sendto(payload, (station.ipv4, 5000))

    def fate(way):
        session = magd.session()
        passed = session[f"{way}_packets"] - before[f"{way}_packets"]
        dropped = session[f"{way}_limit_drops"]
        return passed + dropped == OFFERED and (passed, dropped)
    fates = {way: wait_for(lambda: fate(way)) for way in ("up", "down")}
    assert all(BURST <= passed <= BURST + 1 for passed, _ in fates.values()), fates

    # These take the last of both buckets.
    for _ in range(OFFERED):
        station.send(IP(src=station.ipv4, dst=SERVER4) / UDP(sport=5000, dport=5000))
        sink.sendto(b"", (station.ipv4, 5000))
    assert kind_of(station.dhcp(REQUEST, ciaddr=station.ipv4, server=PGW_DHCP4)) == ACK
    station.radio.waiting.clear()
    station.solicit()
    station.advert()

    session = magd.session()
    assert (f"  up_limit       0.001 Mbit/s from config, {session['up_limit_drops']} packets "
            "dropped\n") in magd.text("show", station.mac)
    values = samples(lab)
    for way in ("up", "down"):
        labels = f'apn="internet",direction="{way}"'
        assert values[f"magd_rate_limit_bits_per_second{{{labels}}}"] == 1000
        assert [values[f'magd_rate_limited_sessions{{{labels},source="{source}"}}']
                for source in ("config", "aaa", "core")] == [1, 0, 0]
        assert (values[f'magd_drops_total{{reason="rate_{way}"}}']
                == session[f"{way}_limit_drops"] > fates[way][1])

    magd.reload(apns=[{"name": "internet", "gateways": ["pgw"]}])
    assert limits(magd) == [(None, None)] * 2
    station.ping(SERVER4)


def test_the_aaa_server_sets_and_changes_the_limit(userspace_lab):
    userspace_lab.lma()
    site = Proxied(userspace_lab, apn=LIMITED)
    magd = site.magd
    station = site.station

    def change(attributes):
        """The Error-Cause, or None."""
        answer = site.nas.ask(r.COA, DYNAMIC_PORT, {r.USER: ALICE, **attributes})
        return None if answer.code == r.COA_ACK else int.from_bytes(answer[r.ERROR], "big")

    site.join(station, ALICE, wispr({MAX_UP: 1, MAX_DOWN: 0xffffffff}))
    assert limits(magd) == [(1, "aaa"), (4294968, "aaa")]
    assert change(wispr({MAX_DOWN: 512000})) is None
    assert limits(magd) == [(1, "aaa"), (512, "aaa")]
    assert change(wispr({MAX_UP: 0})) is None
    settled = [(2000, "config"), (512, "aaa")]
    assert limits(magd) == settled

    # A request that fails changes nothing, and neither does the controller's accounting.
    assert change(wispr({MAX_UP: 64000, MAX_DOWN: b"\1"})) == 407
    assert change({**wispr({MAX_UP: 64000}), r.TIMEOUT: b"\1"}) == 407
    assert change(wispr({MAX_UP: 64000, MIN_UP: 8000})) == 401
    assert change({r.VENDOR: wispr({MAX_UP: 64000})[r.VENDOR] + b"\x08"}) == 401
    assert change({r.TIMEOUT: 3600}) is None
    site.nas.account(r.INTERIM, station.mac, "anonymous@example.net", more=wispr({MAX_UP: 64000}))
    assert limits(magd) == settled
    magd.wait_saved()
    magd.restart()
    assert limits(magd) == settled

    # Each Access-Accept is the whole subscription.
    site.log_in(station.mac, "anonymous@example.net",
                accept={r.MN_ID: ALICE, **wispr({MAX_UP: 3000000, MAX_DOWN: b""})})
    assert limits(magd) == [(3000, "aaa"), (10000, "config")]
    assert magd.count("radius_bad_rate") == 1


def test_with_accounting_alone_the_start_sets_the_limit_and_no_update_undoes_a_coa(userspace_lab):
    userspace_lab.lma()
    magd, nas, station = start(userspace_lab)
    nas.account(r.START, station.mac, ALICE, more=wispr({MAX_DOWN: 8000000}))
    station.attach()
    assert limits(magd) == [(None, None), (8000, "aaa")]
    assert nas.ask(r.COA, DYNAMIC_PORT, {r.USER: ALICE, **wispr({MAX_DOWN: 0})}).code == r.COA_ACK
    nas.account(r.INTERIM, station.mac, ALICE, more=wispr({MAX_DOWN: 8000000}))
    assert limits(magd) == [(None, None)] * 2
