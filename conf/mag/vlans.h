/* A set of 802.1Q VLANs, written as numbers and ranges. 0 stands for untagged frames. */
#pragma once

#include "conf/schema.h"

#define VLAN_MAX 4094

struct vlan_set {
	uint8_t bits[VLAN_MAX / 8 + 1];
	uint16_t count;
	uint16_t first; /* in the order of the file */
};

static inline bool vlan_set_has(const struct vlan_set *set, unsigned vlan)
{
	return vlan <= VLAN_MAX && (set->bits[vlan / 8] & (1U << (vlan % 8)));
}

void vlan_set_add(struct vlan_set *set, unsigned vlan);

extern const struct conf_type conf_vlans; /* struct vlan_set */
