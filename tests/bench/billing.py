"""Accounting-Stops when all sessions end at once, to a server that answers in 5 ms."""
import signal
import time

from lab.accounting_server import AccountingServer
from lab.host import wait_for
from lab.lab import IMS

from .rig import Rig, Row

ANSWER_S = 0.005
PATIENCE_S = 120


def stop(rig):
    rig.gateway.send(signal.SIGTERM)
    rig.gateway.child.wait(PATIENCE_S)


def revoke(rig):
    rig.stub.ctl("revoke", "all")


def reload(rig):
    rig.gateway.reload(apns=[{"name": IMS["name"], "gateways": ["pgw"]}])


def end_all(how, sessions):
    """Returns the Stops that did not arrive, and the seconds until the last that did."""
    with Rig() as rig:
        server = AccountingServer(rig, delay=ANSWER_S)
        magd = rig.daemons(sessions, radius={"accounting": {"servers": [server.entry]}})

        def is_over():
            if magd.child.poll() is not None:
                return True
            status = magd.ctl("status")
            return status["bound"] == status["accounting_backlog"] == 0

        rig.load("attach", count=sessions)
        wait_for(lambda: magd.ctl("status")["accounting_backlog"] == 0 or time.sleep(0.2),
                 "the Starts", PATIENCE_S)
        began = time.monotonic()
        how(rig)
        wait_for(lambda: is_over() or time.sleep(0.1), "the Stops", PATIENCE_S)
        return sessions - len(server.stopped_sessions), time.monotonic() - began


def billing(quick):
    sessions = 10000 if quick else 100000
    for name, how in (("SIGTERM", stop), ("a revocation", revoke), ("a reload", reload)):
        missing, seconds = end_all(how, sessions)
        yield Row(f"Stops missing of {sessions:,} after {name} ({seconds:.1f} s)", "records",
                  [missing], at_most=0)
