"""
Runs inside the 802.11 lab's guest, and carries out the requests of the tests on the host.

A request is a line of JSON that names a method of Agent and its arguments. Test logic and scapy
stay on the host, because Python is many times slower under emulation.
"""
import contextlib
import glob
import json
import os
import pathlib
import select
import socket
import threading
import traceback

from . import host, wifi_sim
from .clients import Conversation

ETH_P_ALL = 3
CONTROL_TIMEOUT = 10


class Agent:
    """Owns what the tests make in the guest. They name each thing by a string or a number."""

    def __init__(self):
        self.namespaces = {}
        self.processes = {}
        self.sockets = {}
        self.conversations = []
        self.responders = []

    def inside(self, namespace):
        """A context in that namespace. None is the guest's first one."""
        return self.namespaces[namespace].entered() if namespace else contextlib.nullcontext()

    def add_namespace(self, name):
        self.namespaces[name] = host.Namespace(name)

    def run(self, namespace, command, stdin):
        with self.inside(namespace):
            done = host.run(*command, check=False, input=stdin)
        return done.returncode, done.stdout, done.stderr

    def read(self, namespace, path):
        with self.inside(namespace):
            return pathlib.Path(path).read_text()

    def write(self, namespace, path, text):
        with self.inside(namespace):
            pathlib.Path(path).write_text(text)

    def start(self, namespace, command, log):
        with self.inside(namespace):
            process = host.Process(command, log)
        self.processes[process.child.pid] = process
        return process.child.pid

    def poll(self, pid):
        return self.processes[pid].child.poll()

    def signal(self, pid, number):
        self.processes[pid].send(number)

    def ask(self, path, command):
        """One command to a control socket of hostapd or wpa_supplicant."""
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as control:
            control.bind("/run/lab/agent")
            try:
                control.settimeout(CONTROL_TIMEOUT)
                control.connect(path)
                control.send(command.encode())
                return control.recv(8192).decode(errors="replace")
            finally:
                os.unlink("/run/lab/agent")

    def open_link(self, namespace, interface):
        """Opens a packet socket, and returns its number."""
        link = self.namespaces[namespace].socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        link.setsockopt(socket.SOL_SOCKET, host.SO_RCVBUFFORCE, 4 << 20)
        link.bind((interface, ETH_P_ALL))
        self.sockets[link.fileno()] = link
        return link.fileno()

    def send_frames(self, link, frames):
        for frame in frames:
            self.sockets[link].send(bytes.fromhex(frame))

    def receive_frames(self, link, timeout):
        """All frames that have come, in hex. Only the first is waited for."""
        frames = []
        while select.select([link], [], [], 0 if frames else timeout)[0]:
            frame, (_, _, direction, *_) = self.sockets[link].recvfrom(65536)
            if direction != socket.PACKET_OUTGOING:
                frames.append(frame.hex())
        return frames

    def connect(self, client, server, address):
        """Opens a TCP connection, and returns its number."""
        ends = self.namespaces[client], self.namespaces[server]
        self.conversations.append(Conversation(*ends, address))
        return len(self.conversations) - 1

    def exchange(self, conversation, size):
        self.conversations[conversation].exchange(size)

    def respond(self, responder):
        """Has a wifi_sim.Responder serve until the next reset."""
        self.responders.append(responder)
        threading.Thread(target=responder.serve, daemon=True).start()

    def play_hlr(self, path):
        self.respond(wifi_sim.Hlr(path))

    def play_card(self, control_path, imsi):
        self.respond(wifi_sim.Card(control_path, imsi))

    def reset(self):
        """Undoes all that the other methods made."""
        for process in self.processes.values():
            process.kill()
        for thing in (*self.sockets.values(), *self.conversations, *self.responders):
            thing.close()
        host.run("ip", "-all", "netns", "delete")
        self.__init__()


def main():
    agent = Agent()
    port = os.open(glob.glob("/dev/vport*")[0], os.O_RDWR)
    with open(port) as requests, open(port, "w", closefd=False) as replies:
        for line in requests:
            method, *arguments = json.loads(line)
            try:
                reply = {"result": getattr(agent, method)(*arguments)}
            except Exception:
                reply = {"error": traceback.format_exc()}
            print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    main()
