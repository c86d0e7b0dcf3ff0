"""
EAP that wpa_supplicant would not send. scapy gives a false EAP identity on the station's radio,
while a filter keeps EAP, but not EAPOL-Key, from the supplicant.
"""
from scapy.layers.eap import EAP, EAPOL

# The settings of a station that will lie. EAPOL then passes its interface, and not nl80211.
LYING = {"driver_param": "control_port=0"}
ETH_P_PAE = 0x888e


def drop_eapol(station, direction, packet_type):
    """Has tc drop one type of EAPOL packet at the station. `direction` is ingress or egress."""
    station.ns.run("tc", "-batch", "-", input=(
        f"qdisc replace dev {station.interface} clsact\n"
        f"filter add dev {station.interface} {direction} protocol {ETH_P_PAE} "
        f"u32 match u8 {packet_type} 0xff at 1 action drop\n"))


def ignore_eap(station):
    drop_eapol(station, "ingress", EAPOL.EAP_PACKET)


def answer_eap_again(station):
    """hostapd repeats its last request within seconds, and the supplicant takes over."""
    station.ns.run("tc", "filter", "del", "dev", station.interface, "ingress")


def give_identity(raw, bss, name):
    """Returns when the authenticator has gone on to a method."""
    request = raw.expect(EAP, lambda frame: frame[EAP].code == EAP.REQUEST)[EAP]
    response = EAP(code=EAP.RESPONSE, id=request.id, type="Identity", identity=name)
    raw.send(EAPOL(version=2, type=EAPOL.EAP_PACKET) / response, bss.bssid)
    raw.expect(EAP, lambda frame: frame[EAP].id != request.id)


def stall_reauthentication(station, bss, name):
    """Starts to authenticate again under a name whose password it lacks, and stops answering."""
    ignore_eap(station)
    raw = station.raw()
    raw.send(EAPOL(version=2, type=EAPOL.START), bss.bssid)
    give_identity(raw, bss, name)


def join_under_eap_identity(station, bss, name):
    """Logs in with its own credentials, but opens the exchange with another's name."""
    ignore_eap(station)
    drop_eapol(station, "egress", EAPOL.START)  # which would begin a new, honest exchange
    raw = station.raw()
    station.start_joining(bss)
    give_identity(raw, bss, name)
    answer_eap_again(station)
    station.process.wait_log("CTRL-EVENT-CONNECTED")
    station.ns.run("tc", "qdisc", "del", "dev", station.interface, "clsact")
    exchanges = bss.process.log.count(f"CTRL-EVENT-EAP-STARTED {station.mac}")
    assert exchanges == 1, "the exchange that succeeded is not the one with the false name"
