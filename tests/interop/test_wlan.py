"""hostapd's wired driver, wpa_supplicant, FreeRADIUS and radclient, with the shipped examples."""
import socket
import threading

import pytest

from lab.host import PATIENCE, wait_for
from lab.lab import SECRET, SERVER4
from lab.servers import freeradius, freeradius_peap

USERS = """"alice@example.net" MD5 "pw"
"bob@example.net" MD5 "pw"
"6"* AKA'
"7"* AKA'
"8"* AKA'
"""
AKA_NAME = "6001010000000001@wlan.mnc001.mcc001.3gppnetwork.org"
AKA_NAI = "001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org"
# The card and the HLR are both played here, so one fixed vector serves.
RAND = "11" * 16
AUTN = "00" * 6 + "8000" + "22" * 8
IK = "33" * 16
CK = "44" * 16
RES = "55" * 8
VIA_RADIUS = f"""own_ip_addr=127.0.0.1
nas_identifier=ap1
radius_das_port=3799
radius_das_client=127.0.0.1 {SECRET}
""" + "".join(f"{kind}_server_addr=127.0.0.1\n{kind}_server_port={port}\n"
              f"{kind}_server_shared_secret={SECRET}\n"
              for kind, port in (("auth", 1812), ("acct", 1813)))


def own_eap_server(lab):
    return (f"eap_server=1\neap_user_file={lab.file('users', USERS)}\n"
            f"eap_sim_db=unix:{lab.folder}/hlr\n")


def hostapd(lab, eap, interface="wlan0"):
    for bridge in ("ap1", "ap2"):
        lab.air.ip(f"link set {bridge} type bridge group_fwd_mask 8")
    config = lab.file(f"{interface}.conf", f"interface={interface}\ndriver=wired\nieee8021x=1\n"
                      f"eap_reauth_period=0\nctrl_interface={lab.folder}/hostapd\n{eap}")
    return lab.start(lab.mag, "hostapd", config).wait_log("AP-ENABLED")


def following(lab, **changes):
    """Starts magd with admission by hostapd."""
    return lab.example("hostapd.yaml", access=[
        {"interface": "wlan0", "admit": "hostapd", "hostapd": lab.folder / "hostapd"}], **changes)


def supplicant(lab, device, identity, method='eap=MD5\npassword="pw"'):
    config = lab.file(f"wpa-{device.ns.name}.conf",
                      f"ctrl_interface={lab.folder}/{device.ns.name}\n"
                      "ap_scan=0\nexternal_sim=1\nnetwork={\nkey_mgmt=IEEE8021X\neapol_flags=0\n"
                      f'identity="{identity}"\n{method}\n}}\n')
    return lab.start(device.up().ns, "wpa_supplicant", "-Dwired", "-ista0", "-c", config)


def tell(lab, device, *words):
    device.ns.run("wpa_cli", "-p", lab.folder / device.ns.name, "-ista0", *words)


def authenticate_by_aka(lab, device):
    """Plays the HLR and the SIM card for one login. Returns the supplicant."""
    hlr = lab.closing(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    hlr.bind(str(lab.folder / "hlr"))
    hlr.settimeout(PATIENCE)

    def answer():
        request, sender = hlr.recvfrom(999)
        hlr.sendto(b" ".join([b"AKA-RESP-AUTH", request.split()[1],
                              f"{RAND} {AUTN} {IK} {CK} {RES}".encode()]), sender)
    threading.Thread(target=answer).start()
    process = supplicant(lab, device, AKA_NAME, "eap=AKA'").wait_log("CTRL-REQ-SIM-0:UMTS-AUTH")
    tell(lab, device, "sim", "0", f"UMTS-AUTH:{IK}:{CK}:{RES}")
    return process.wait_log("EAP-SUCCESS")


def test_only_authorised_stations_are_served_and_a_change_of_user_is_seen(lab):
    lma = lab.lma()
    magd = following(lab, user="nobody")
    hostapd(lab, own_eap_server(lab) + "ctrl_interface_group=nogroup\n")
    good = lab.device(1)
    bad = lab.device(2)
    supplicant(lab, good, "alice@example.net")
    failing = supplicant(lab, bad, "bob@example.net", 'eap=MD5\npassword="no"')
    failing.wait_log("EAP-FAILURE")
    bad.udhcpc()
    assert good.online().ns.pings(SERVER4)
    magd.wait_cause(bad.mac, "awaiting_admission")
    assert [s["nai"] for s in lma.sessions()] == ["alice@example.net"]
    tell(lab, good, "set_network", "0", "identity", '"bob@example.net"')
    tell(lab, good, "reauthenticate")
    magd.wait_cause("alice@example.net", "user_changed")
    assert magd.ctl("show", good.mac)["nai"] == "bob@example.net"
    tell(lab, good, "logoff")
    magd.wait_cause(good.mac, "departed")


def test_eap_aka_prime_gives_the_3gpp_nai_which_fast_reauthentication_keeps(lab):
    lab.lma()
    server = hostapd(lab, own_eap_server(lab))
    magd = following(lab)
    device = lab.device()
    process = authenticate_by_aka(lab, device)
    device.online()
    magd.session(nai=AKA_NAI)
    tell(lab, device, "reauthenticate")
    process.wait_log("EAP-SUCCESS", 2)
    server.wait_log("CTRL-EVENT-EAP-SUCCESS", 2)
    assert device.ns.pings(SERVER4)
    assert magd.session(nai=AKA_NAI)
    assert magd.count("pbu_sent") == 1


def test_stations_already_there_are_picked_up_and_a_restart_of_hostapd_is_survived(lab):
    lab.lma()
    server = hostapd(lab, own_eap_server(lab))
    device = lab.device()
    supplicant(lab, device, "alice@example.net").wait_log("EAP-SUCCESS")
    magd = following(lab)
    device.online()
    server.kill()
    magd.wait_log("no longer followed")
    assert device.ns.pings(SERVER4)
    hostapd(lab, own_eap_server(lab))
    magd.wait_cause(device.mac, "departed")
    magd.wait_gone()
    tell(lab, device, "reauthenticate")
    wait_for(lambda: device.ns.pings(SERVER4))


def test_two_bsss_and_a_late_departure_from_the_first(lab):
    lab.lma()
    lab.wire(lab.mag, "wlan1", lab.air, "second", "ap2")
    magd = lab.magd(roam_grace="0ms", access=[
        {"interface": name, "admit": "hostapd", "hostapd": lab.folder / "hostapd" / name}
        for name in ("wlan0", "wlan1")])
    first, _ = (hostapd(lab, own_eap_server(lab), name) for name in ("wlan0", "wlan1"))
    device = lab.device()
    process = supplicant(lab, device, "alice@example.net")
    device.online().roam("ap2")
    tell(lab, device, "reauthenticate")
    process.wait_log("EAP-SUCCESS", 2)
    magd.session(interface="wlan1")
    first.stop()
    magd.wait_log("no longer followed")
    assert device.ns.pings(SERVER4)
    assert magd.count("pbu_sent") == 1


def test_a_revoked_subscriber_is_put_off_through_hostapd(lab):
    lma = lab.lma()
    magd = following(lab)
    device = lab.device()
    server = hostapd(lab, own_eap_server(lab))
    supplicant(lab, device, "alice@example.net")
    device.online()
    lma.ctl("revoke", "alice@example.net")
    server.wait_log("AP-STA-DISCONNECTED")
    assert magd.count("disconnects_sent") == 1


def test_the_proxy_between_hostapd_and_freeradius(lab):
    lma = lab.lma()
    magd = lab.example("radius.yaml")
    device = lab.device()
    aaa = freeradius(lab, lab.mag, 'alice Cleartext-Password := "pw"\n'
                     '\tMobile-Node-Identifier = "subscriber@example.net", '
                     'Service-Selection = "internet"\n', 11812)
    magd.config["radius"]["accounting"]["servers"] = [
        {"address": "127.0.0.1:11813", "secret_file": "aaa.secret"}]
    magd.reload()
    server = hostapd(lab, VIA_RADIUS + "radius_das_require_message_authenticator=1\n"
                     "radius_das_require_event_timestamp=1\n")
    supplicant(lab, device, "alice")
    device.online()
    aaa.wait_log(f"Framed-IP-Address = {device.ipv4}")
    lma.ctl("revoke", "subscriber@example.net")
    server.wait_log("AP-STA-DISCONNECTED")
    aaa.wait_log("Acct-Status-Type = Stop")
    magd.wait_cause(device.mac, "departed")


# As docs/deploy/radius.md gives it.
VOUCH_FOR_INNER_NAME = """update outer.session-state {
    &Mobile-Node-Identifier := "%{User-Name}"
}"""


@pytest.mark.parametrize("vouches", [True, False], ids=["vouching", "silent"])
def test_peap_at_freeradius_never_makes_bob_his_outer_name(lab, vouches):
    lma = lab.lma()
    magd = lab.example("radius.yaml")
    device = lab.device()
    freeradius(lab, lab.mag, 'bob@example.net Cleartext-Password := "pw"\n', 11812,
               **freeradius_peap(lab, VOUCH_FOR_INNER_NAME if vouches else ""))
    server = hostapd(lab, VIA_RADIUS)
    supplicant(lab, device, "bob@example.net", 'eap=PEAP\nphase2="auth=MD5"\n'
               'password="pw"\nanonymous_identity="alice@example.net"')
    if vouches:
        device.online()
        assert [s["nai"] for s in lma.sessions()] == ["bob@example.net"]
    else:
        magd.wait_cause(device.mac, "unproven_identity")
        server.wait_log("EAP-FAILURE")
        assert magd.count("radius_accepts_refused") == 1
        assert lma.sessions() == []


def test_eap_aka_prime_through_the_proxy(lab):
    lab.lma()
    magd = lab.example("radius.yaml")
    device = lab.device()
    clients = lab.file("clients", f"127.0.0.1/32 {SECRET}\n")
    lab.start(lab.mag, "hostapd", lab.file(
        "aaa.conf", f"driver=none\ninterface=as0\n{own_eap_server(lab)}"
        f"radius_server_clients={clients}\nradius_server_auth_port=11812\n")).wait_log("AP-ENABLED")
    hostapd(lab, VIA_RADIUS)
    authenticate_by_aka(lab, device)
    assert device.online().ns.pings(SERVER4)
    assert magd.session(nai=AKA_NAI)


def test_radclient_accounts_authenticates_and_disconnects(lab):
    lab.lma()
    magd = lab.example("radius.yaml")
    station = lab.station()
    magd.config["radius"]["disconnect"] = {"listen": "127.0.0.1"}
    magd.reload(identity={"trust_accounting": True})
    freeradius(lab, lab.mag, 'bob Cleartext-Password := "a long password, in two blocks"\n'
               f'\tMS-MPPE-Send-Key = 0x{"ab" * 32}, Tunnel-Password = "hidden", '
               'Message-Authenticator = 0x00\n', 11812)

    def radclient(port, kind, attributes):
        return lab.mag.run("radclient", "-x", "-d", lab.folder / "raddb", f"127.0.0.1:{port}", kind,
                           SECRET, input=attributes).stdout
    radclient(1813, "acct", 'Acct-Status-Type=Start,User-Name="alice@example.net",'
              'Acct-Session-Id="1",Calling-Station-Id="02-00-00-00-00-01"')
    station.attach().ping(SERVER4)
    for kind in ("User", "CHAP"):
        reply = radclient(1812, "auth", f'User-Name=bob,{kind}-Password="a long password, in two '
                          'blocks",Message-Authenticator=0x00,Calling-Station-Id=020000000002')
        assert "ab" * 32 in reply
        assert '"hidden"' in reply
    for port, answer in ((1812, "Access-Accept"), (1813, "Accounting-Response")):
        assert f"Received {answer}" in radclient(port, "status", "Message-Authenticator=0x00")
    assert "Received CoA-ACK" in radclient(3799, "coa", 'User-Name="alice@example.net",'
                                           "Session-Timeout=600,Message-Authenticator=0x00")
    assert "Disconnect-ACK" in radclient(3799, "disconnect", 'User-Name="alice@example.net"')
    magd.wait_gone()
