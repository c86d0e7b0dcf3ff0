"""
A link with a delay, for kernels without netem: python3 delay.py INTERFACE INTERFACE MILLISECONDS.
Frames pass with their offload header, so merged packets stay merged.
"""
import collections
import select
import socket
import sys
import time

ETH_P_ALL = 3
SOL_PACKET = 263
PACKET_VNET_HDR = 15
SO_RCVBUFFORCE = 33
FRAME_MAX = 1 << 17


def open_end(interface):
    end = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    end.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
    end.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
    end.bind((interface, ETH_P_ALL))
    return end


def relay(near, far, delay):
    """What is on the way is bounded by the windows of the TCP flows that cross it."""
    on_the_way = collections.deque()
    while True:
        wait = max(on_the_way[0][0] - time.monotonic(), 0) if on_the_way else None
        for end in select.select([near, far], [], [], wait)[0]:
            exit_end = far if end is near else near
            on_the_way.append((time.monotonic() + delay, exit_end, end.recv(FRAME_MAX)))
        while on_the_way and on_the_way[0][0] <= time.monotonic():
            _, exit_end, frame = on_the_way.popleft()
            exit_end.send(frame)


if __name__ == "__main__":
    ends = [open_end(interface) for interface in sys.argv[1:3]]
    print("ready", flush=True)
    relay(*ends, float(sys.argv[3]) / 1000)
