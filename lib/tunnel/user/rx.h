/*
 * The receiving end of the userspace path. It reads each kind of socket in batches, takes off what
 * the kernel has put in front of a packet, and gives the packet to forward.c. It owns the inbox.
 */
#pragma once

#include "lib/tunnel/reader.h"

/* For a reader of an access port. */
reader_callback rx_access_readable;
/* For the reader of a network port or an exit. */
reader_callback rx_tun_readable;
/* For the reader in a carrier_socket. */
reader_callback rx_carrier_readable;
