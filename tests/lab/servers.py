"""Other people's servers, each started with files of its own."""
import json
import os

from .host import run
from .lab import SECRET, SERVER4, SERVER6


def kea(lab, version, subnet, at=None, interface="eth0", log="INFO", **settings):
    """Starts Kea's DHCPv4 or DHCPv6 server with one subnet, by default on the lab's server."""
    own = {4: SERVER4, 6: SERVER6}[version]
    config = {f"Dhcp{version}": {
        "interfaces-config": {"interfaces": [interface if at else f"{interface}/{own}"],
                              **({"dhcp-socket-type": "udp"} if version == 4 else {})},
        "lease-database": {"type": "memfile", "persist": False},
        f"subnet{version}": [{"id": 1, **subnet}],
        "loggers": [{"name": f"kea-dhcp{version}", "severity": log,
                     "output_options": [{"output": "stdout"}]}],
        **({"server-id": {"type": "LL", "persist": False}} if version == 6 else {}), **settings}}
    environment = {**os.environ, "KEA_PIDFILE_DIR": lab.folder, "KEA_LOCKFILE_DIR": "none"}
    server = lab.start(at or lab.server, f"kea-dhcp{version}", "-c",
                       lab.file(f"kea{version}.json", json.dumps(config)), env=environment)
    return server.wait_log(f"DHCP{version}_STARTED") if log == "INFO" else server


def dnsmasq(lab, *options):
    """Starts it as a DHCP server only, on the lab's server."""
    return lab.start(lab.server, "dnsmasq", "-d", "-C", "/dev/null", "--port=0", "--no-ping",
                     "--leasefile-ro", "--dhcp-authoritative", *options).wait_log("IP range")


def freeradius_peap(lab, after_inner_login):
    """What FreeRADIUS needs for PEAP: its methods, and the server for the inside of the tunnel."""
    key = lab.folder / "key.pem"
    certificate = lab.folder / "certificate.pem"
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
        "-subj", "/CN=aaa.example.net", "-keyout", key, "-out", certificate)
    methods = f"""
        tls-config common {{
            private_key_file = {key}
            certificate_file = {certificate}
        }}
        peap {{
            tls = common
            default_eap_type = md5
            virtual_server = inner
        }}"""
    inner = f"""
        server inner {{
            authorize {{
                files
                eap
            }}
            authenticate {{
                eap
            }}
            post-auth {{
                {after_inner_login}
            }}
        }}"""
    return {"more_methods": methods, "more_servers": inner}


def freeradius(lab, at, users, port=1812, more_methods="", more_servers="", debug=True):
    """It writes accounting to raddb/detail."""
    folder = lab.file("raddb/users", users).parent
    lab.file("raddb/dictionary", "")
    lab.file("raddb/radiusd.conf", f"""
        libdir = /usr/lib/freeradius
        logdir = {folder}
        run_dir = {folder}
        client all {{
            ipaddr = 0.0.0.0/0
            secret = {SECRET}
        }}
        modules {{
            files {{
                filename = {folder}/users
            }}
            detail {{
                filename = {folder}/detail
            }}
            pap {{
            }}
            chap {{
            }}
            eap {{
                default_eap_type = md5
                md5 {{
                }}
                {more_methods}
            }}
        }}
        server default {{
            listen {{
                type = auth
                ipaddr = *
                port = {port}
            }}
            listen {{
                type = acct
                ipaddr = *
                port = {port + 1}
            }}
            authorize {{
                files
                chap
                eap
                pap
            }}
            authenticate {{
                pap
                chap
                eap
            }}
            post-auth {{
                update reply {{
                    &Mobile-Node-Identifier := &session-state:Mobile-Node-Identifier
                }}
            }}
            accounting {{
                detail
            }}
        }}
        {more_servers}
        """)
    mode = ["-X"] if debug else ["-f", "-l", "stdout"]
    return lab.start(at, "freeradius", *mode, "-d", folder).wait_log("Ready to process requests")


def freeradius_records(lab, kind):
    """The accounting of one Acct-Status-Type that FreeRADIUS has written so far."""
    file = lab.folder / "raddb/detail"
    blocks = file.read_text().split("\n\n")[:-1] if file.exists() else []
    records = [dict(line.strip().split(" = ", 1) for line in block.splitlines()[1:])
               for block in blocks]
    return [record for record in records if record["Acct-Status-Type"] == kind]
