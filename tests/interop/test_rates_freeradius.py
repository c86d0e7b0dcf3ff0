"""Rate limits from FreeRADIUS and radclient, which encode them by their own dictionary."""
from lab.lab import SECRET
from lab.radius_site import ALICE, DYNAMIC_PORT
from lab.servers import freeradius

USERS = f"""\
{ALICE} Cleartext-Password := "secret"
\tWISPr-Bandwidth-Max-Up := 2000000,
\tWISPr-Bandwidth-Max-Down := 10000000
"""


def test_an_access_accept_sets_the_limit_and_a_coa_request_changes_it(ebpf_lab):
    lab = ebpf_lab
    secret = lab.file("secret", SECRET)
    station = lab.station()

    def radclient(port, kind, attributes):
        lab.mag.run("radclient", f"127.0.0.1:{port}", kind, SECRET,
                    input=f'User-Name = "{ALICE}", {attributes}\n')

    def limits():
        return [magd.session()[f"{way}_limit_kbps"] for way in ("up", "down")]

    freeradius(lab, lab.mag, USERS, port=11812)
    lab.lma()
    magd = lab.magd(wlan={"admit": "radius"}, radius={
        "clients": [{"address": "127.0.0.1", "secret_file": secret}],
        "accounting": {"listen": "127.0.0.1:1813"},
        "disconnect": {"listen": f"127.0.0.1:{DYNAMIC_PORT}"},
        "authentication": {"listen": "127.0.0.1:1812", "servers": [
            {"address": "127.0.0.1:11812", "secret_file": secret,
             "require_message_authenticator": False}]}})
    radclient(1812, "auth", f'User-Password = "secret", Calling-Station-Id = "{station.mac}", '
              'NAS-Identifier = "ap1", Message-Authenticator = 0x00')
    station.attach()
    assert limits() == [2000, 10000]
    radclient(DYNAMIC_PORT, "coa", "WISPr-Bandwidth-Max-Down = 256000")
    assert limits() == [2000, 256]
