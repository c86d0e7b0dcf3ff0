"""A control socket that answers as hostapd's source says, and that a test can steer."""
import socket
import struct
import threading

from .host import PATIENCE, wait_for


class ScriptedHostapd:
    """One BSS. `stations` has the reply to STA by MAC, and `commands` all that magd sent."""

    def __init__(self, lab, name, ssid="lab"):
        self.ssid = ssid
        self.monitors = set()
        self.stations = {}
        self.commands = []
        self.denied = {}
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO,
                               struct.pack("ll", PATIENCE, 0))
        (lab.folder / "hostapd").mkdir(exist_ok=True)
        self.socket.bind(str(lab.folder / "hostapd" / name))
        self.thread = threading.Thread(target=self.serve)
        self.thread.start()
        lab.closing(self)

    def serve(self):
        """Runs in a thread, until `close` shuts the socket down."""
        while True:
            message, sender = self.socket.recvfrom(4096)
            if not message:
                return
            command = message.decode()
            answer = self.answer(command, sender)
            self.commands.append(command)
            try:
                self.socket.sendto(answer.encode(), sender)
            except OSError:  # magd has closed its socket
                pass

    def answer(self, command, sender):
        verb, *words = command.split()
        macs = list(self.stations)
        if verb == "ATTACH":
            self.monitors.add(sender)
        elif verb == "LEVEL" and sender not in self.monitors:
            return "FAIL\n"
        elif verb == "GET_CONFIG":
            return f"bssid=02:00:00:00:aa:01\nssid={self.ssid}\n"
        elif verb == "STA":
            return self.stations.get(words[0], "FAIL\n")
        elif verb in ("STA-FIRST", "STA-NEXT"):
            rest = macs[macs.index(words[0]) + 1:] if words else macs
            return self.stations[rest[0]] if rest else ""
        elif command == "DENY_ACL SHOW":
            return "".join(f"{mac} {vlan}\n" for mac, vlan in self.denied.items())
        elif command.startswith("DENY_ACL ADD_MAC"):
            self.denied[words[1]] = words[2]
        elif command.startswith("DENY_ACL DEL_MAC"):
            self.denied.pop(words[1], None)
        return "OK\n"

    def tell(self, event):
        """As 2.10 does, it waits for a monitor that does not read."""
        for monitor in list(self.monitors):
            self.socket.sendto(f"<3>{event}".encode(), monitor)

    def log_in(self, mac, name, method=25):
        """At its own EAP server."""
        self.stations[mac] = (
            f"{mac}\nflags=[AUTH][ASSOC][AUTHORIZED]\ndot1xAuthPaeState=5\n"
            "dot1xAuthEntersConnecting=1\ndot1xAuthAuthSuccessesWhileAuthenticating=1\n"
            f"dot1xAuthBackendAuthSuccesses=1\ndot1xAuthSessionId=1\n"
            f"dot1xAuthSessionUserName={name}\nlast_eap_type_as=0 (unknown)\n"
            f"last_eap_type_sta={method} (some)\nconnected_time=0\n")
        self.tell(f"CTRL-EVENT-EAP-SUCCESS {mac}")
        self.tell(f"AP-STA-CONNECTED {mac}")

    def show_cached_key(self, mac, ptk_state):
        """The port has been opened with no EAP."""
        self.stations[mac] = (
            f"{mac}\nflags=[AUTH][ASSOC][AUTHORIZED]\nhostapdWPAPTKState={ptk_state}\n"
            "dot1xAuthPaeState=5\ndot1xAuthAuthSuccessesWhileAuthenticating=1\n"
            "dot1xAuthSessionId=1\ndot1xAuthSessionUserName=N/A\nlast_eap_type_as=0 (unknown)\n"
            "last_eap_type_sta=0 (unknown)\nconnected_time=0\n")

    def wait_followed(self):
        wait_for(lambda: "STA-FIRST" in self.commands, "magd to list the stations")
        return self

    def close(self):
        self.socket.shutdown(socket.SHUT_RD)
        self.thread.join()
        self.socket.close()
