"""
EAP that wpa_supplicant would not send. scapy gives a false EAP identity on the station's radio,
while a filter keeps EAP, but not EAPOL-Key, from the supplicant.
"""
from scapy.layers.eap import EAP, EAPOL

# The settings of a station that will lie. EAPOL then passes its interface, and not nl80211.
LYING = {"driver_param": "control_port=0"}
ETH_P_PAE = 0x888e


def ignore_eap(station):
    station.ns.run("tc", "-batch", "-", input=(
        f"qdisc add dev {station.interface} ingress\n"
        f"filter add dev {station.interface} ingress protocol {ETH_P_PAE} "
        f"u32 match u8 {EAPOL.EAP_PACKET} 0xff at 1 action drop\n"))


def answer_eap_again(station):
    """hostapd repeats its last request within seconds, and the supplicant takes over."""
    station.ns.run("tc", "qdisc", "del", "dev", station.interface, "ingress")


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
    raw = station.raw()
    station.start_joining(bss)
    give_identity(raw, bss, name)
    answer_eap_again(station)
    station.process.wait_log("CTRL-EVENT-CONNECTED")
