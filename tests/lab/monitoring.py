"""magd's health check and metrics, as a load balancer and Prometheus get them."""
import socket

from .host import wait_for

METRICS = {"listen": "127.0.0.1:9436"}


def fetch(lab, path, method="GET", address="127.0.0.1"):
    """Returns the HTTP status and the body."""
    with lab.mag.socket(socket.AF_INET) as client:
        client.connect((address, 9436))
        client.sendall(f"{method} {path} HTTP/1.0\r\n\r\n".encode())
        head, body = client.makefile(newline="").read().split("\r\n\r\n", 1)
    return int(head.split()[1]), body


def samples(lab):
    """The value of each series, by its name and labels."""
    lines = [line for line in fetch(lab, "/metrics")[1].splitlines() if not line.startswith("#")]
    return {line.rsplit(" ", 1)[0]: float(line.rsplit(" ", 1)[1]) for line in lines}


def wait_health(lab, status, *words):
    """Waits for this HTTP status with all these words, and returns the body."""
    def says():
        got, body = fetch(lab, "/health")
        return got == status and all(word in body for word in words) and body
    return wait_for(says, f"health {status} with {words}")
