/*
 * Decides where each option of a message goes, so that the message keeps to its `max_len`. What the
 * options field has no room for goes into the file and sname fields (RFC 2132 9.3), and what they
 * have no room for is left out, the least needed first. This is for dhcp4_build().
 */
#pragma once

#include "dhcp/v4/message.h"

enum __attribute__((packed)) dhcp4_place {
	DHCP4_IN_OPTIONS,
	DHCP4_IN_FILE,
	DHCP4_IN_SNAME,
	DHCP4_LEFT_OUT,
};

struct dhcp4_layout {
	enum dhcp4_place of_code[UINT8_MAX + 1];
	/* The value of option 52, which is 0 if neither field holds options. */
	uint8_t overload;
};

/* The bits of that value. */
enum { DHCP4_OVERLOAD_FILE = 1, DHCP4_OVERLOAD_SNAME = 2 };

void dhcp4_lay_out(const struct dhcp4_msg *msg, struct dhcp4_layout *layout);
