"""A server for magd's own accounting that keeps every record, and can be slow or silent."""
import collections
import select
import socket
import threading
import time

from . import radius as r
from .host import PATIENCE, wait_for
from .lab import SECRET

PORT = 11813


def value(record, attribute):
    """An integer attribute of a record."""
    return int.from_bytes(record[attribute], "big")


class AccountingServer:
    """`answers` decides which records are taken and acknowledged."""

    def __init__(self, lab, port=PORT, delay=0, answers=lambda record: True):
        self.delay = delay
        self.answers = answers
        self.entry = {"address": f"127.0.0.1:{port}", "secret_file": lab.file("billing", SECRET)}
        self.records = []
        self.ignored = []
        self.stopped_sessions = set()
        self.socket = lab.mag.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", port))
        self.running = True
        self.thread = threading.Thread(target=self.serve)
        self.thread.start()
        lab.closing(self)

    def serve(self):
        """Runs in a thread, and acknowledges each record `delay` seconds after it came."""
        due = collections.deque()
        while self.running:
            wait = max(due[0][0] - time.monotonic(), 0) if due else 0.05
            if select.select([self.socket], [], [], wait)[0]:
                record = r.Packet(*self.socket.recvfrom(4096))
                if self.take(record):
                    due.append((time.monotonic() + self.delay, record))
            while due and due[0][0] <= time.monotonic():
                record = due.popleft()[1]
                self.socket.sendto(
                    r.seal(r.ACCOUNTED, record.wire[1], record.authenticator, {}, SECRET),
                    record.sender)

    def take(self, record):
        """Files a record, and says whether it is to be acknowledged."""
        if not record.is_sealed(SECRET) or not self.answers(record):
            self.ignored.append(record)
            return False
        self.records.append(record)
        if value(record, r.STATUS) == r.STOP:
            self.stopped_sessions.add(record[r.SESSION])
        return True

    def of_kind(self, status):
        """The records so far with this Acct-Status-Type."""
        return [record for record in self.records if value(record, r.STATUS) == status]

    def wait(self, status, matches=lambda record: True):
        """Returns the first record with this Acct-Status-Type that matches."""
        return wait_for(lambda: list(filter(matches, self.of_kind(status))),
                        f"a record of type {status}")[0]

    def wait_stops(self, count, patience=PATIENCE):
        """Waits until so many different sessions have had a Stop."""
        wait_for(lambda: len(self.stopped_sessions) >= count, f"{count} Stops", patience)

    def close(self):
        self.running = False
        self.thread.join()
        self.socket.close()
