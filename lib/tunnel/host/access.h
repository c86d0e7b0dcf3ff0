/*
 * An access port on an interface or bridge. It follows the interface by name as that comes, goes
 * and changes, and keeps on it the sockets, the NIC's filters, the bridge's isolation, and the
 * guard. The guard is the tc filter that keeps stations' frames from the host: the eBPF program, or
 * else a classic filter.
 */
#pragma once

#include "lib/tunnel/datapath.h"

/*
 * Applies the settings to the port `id`, which has been claimed. What the host lacks for now
 * becomes the port's fault, and is no error, unless a reload newly asks for it.
 */
int access_configure(struct datapath *dp, uint16_t id, const struct dp_access *access,
		     struct error *error);
/* Catches up with the host. The ports of a bridge are looked at only if `links_changed`. */
void access_follow(struct datapath *dp, uint16_t id, bool links_changed);
/* Undoes what the port has changed on its interface, if it has one. */
void access_restore_interface(struct datapath *dp, uint16_t id);
/* Whether the interface is a port of a bridge that should be the access instead. */
bool access_warning(const struct datapath *dp, uint16_t id, struct error *warning);
