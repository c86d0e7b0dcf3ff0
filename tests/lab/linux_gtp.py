"""
Gives Linux's gtp module a tunnel, for which ip(8) has no command. It runs in the guest.

usage: linux_gtp.py INTERFACE PEER STATION RECEIVING_TEID SENDING_TEID
"""
import socket
import struct
import sys

NETLINK_GENERIC = 16
REQUEST = 1
ACKNOWLEDGE = 4
CONTROLLER = 16
GET_FAMILY = 3
FAMILY_NAME = 2
FAMILY_ID = 1
# From linux/gtp.h
NEW_CONTEXT = 0
LINK = 1
VERSION = 2
PEER = 4
STATION = 5
RECEIVING_TEID = 8
SENDING_TEID = 9
HEADERS_LEN = 20


def ask(family, command, flags, attributes):
    body = struct.pack("=BBxx", command, 1)
    for kind, value in attributes.items():
        if isinstance(value, int):
            value = struct.pack("=I", value)
        body += struct.pack("=HH", 4 + len(value), kind) + value
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_GENERIC) as link:
        link.send(struct.pack("=IHHII", 16 + len(body), family, flags, 1, 0) + body)
        return link.recv(4096)


def find_family():
    rest = ask(CONTROLLER, GET_FAMILY, REQUEST, {FAMILY_NAME: b"gtp\0"})[HEADERS_LEN:]
    while True:
        length, kind, value = struct.unpack_from("=HHH", rest)
        if kind == FAMILY_ID:
            return value
        rest = rest[(length + 3) // 4 * 4:]


def main(interface, peer, station, receiving, sending):
    answer = ask(find_family(), NEW_CONTEXT, REQUEST | ACKNOWLEDGE, {
        LINK: socket.if_nametoindex(interface), VERSION: 1, PEER: socket.inet_aton(peer),
        STATION: socket.inet_aton(station), RECEIVING_TEID: int(receiving),
        SENDING_TEID: int(sending)})
    negative_errno, = struct.unpack_from("=i", answer, 16)
    return -negative_errno


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
