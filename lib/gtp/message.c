/* Making a message's struct, and what each type of message is. */
#include <assert.h>

#include "lib/gtp/wire.h"

static const struct {
	const char *name;
	bool is_request;
} types[UINT8_MAX + 1] = {
	[GTP_ECHO_REQUEST] = { .name = "Echo Request", .is_request = true },
	[GTP_ECHO_RESPONSE] = { .name = "Echo Response" },
	[GTP_VERSION_NOT_SUPPORTED] = { .name = "Version Not Supported" },
	[GTP_CREATE_SESSION_REQUEST] = { .name = "Create Session Request", .is_request = true },
	[GTP_CREATE_SESSION_RESPONSE] = { .name = "Create Session Response" },
	[GTP_MODIFY_BEARER_REQUEST] = { .name = "Modify Bearer Request", .is_request = true },
	[GTP_MODIFY_BEARER_RESPONSE] = { .name = "Modify Bearer Response" },
	[GTP_DELETE_SESSION_REQUEST] = { .name = "Delete Session Request", .is_request = true },
	[GTP_DELETE_SESSION_RESPONSE] = { .name = "Delete Session Response" },
	[GTP_CHANGE_NOTIFICATION_REQUEST] = { .name = "Change Notification Request",
					      .is_request = true },
	[GTP_CHANGE_NOTIFICATION_RESPONSE] = { .name = "Change Notification Response" },
	[GTP_DATA_NOTIFICATION_FAILURE] = { .name = "Downlink Data Notification Failure" },
	[GTP_CREATE_BEARER_REQUEST] = { .name = "Create Bearer Request", .is_request = true },
	[GTP_CREATE_BEARER_RESPONSE] = { .name = "Create Bearer Response" },
	[GTP_UPDATE_BEARER_REQUEST] = { .name = "Update Bearer Request", .is_request = true },
	[GTP_UPDATE_BEARER_RESPONSE] = { .name = "Update Bearer Response" },
	[GTP_DELETE_BEARER_REQUEST] = { .name = "Delete Bearer Request", .is_request = true },
	[GTP_DELETE_BEARER_RESPONSE] = { .name = "Delete Bearer Response" },
	[GTP_SUSPEND_NOTIFICATION] = { .name = "Suspend Notification", .is_request = true },
	[GTP_SUSPEND_ACK] = { .name = "Suspend Acknowledge" },
	[GTP_RESUME_NOTIFICATION] = { .name = "Resume Notification", .is_request = true },
	[GTP_RESUME_ACK] = { .name = "Resume Acknowledge" },
	[GTP_CREATE_FORWARDING_REQUEST] = { .name = "Create Forwarding Tunnel Request",
					    .is_request = true },
	[GTP_CREATE_FORWARDING_RESPONSE] = { .name = "Create Forwarding Tunnel Response" },
	[GTP_DELETE_FORWARDING_REQUEST] = { .name = "Delete Forwarding Tunnel Request",
					    .is_request = true },
	[GTP_DELETE_FORWARDING_RESPONSE] = { .name = "Delete Forwarding Tunnel Response" },
	[GTP_RELEASE_BEARERS_REQUEST] = { .name = "Release Access Bearers Request",
					  .is_request = true },
	[GTP_RELEASE_BEARERS_RESPONSE] = { .name = "Release Access Bearers Response" },
	[GTP_DATA_NOTIFICATION] = { .name = "Downlink Data Notification", .is_request = true },
	[GTP_DATA_NOTIFICATION_ACK] = { .name = "Downlink Data Notification Acknowledge" },
	[GTP_MODIFY_ACCESS_BEARERS_REQUEST] = { .name = "Modify Access Bearers Request",
						.is_request = true },
	[GTP_MODIFY_ACCESS_BEARERS_RESPONSE] = { .name = "Modify Access Bearers Response" },
};

bool gtp_type_is_known(uint8_t type)
{
	return types[type].name != NULL;
}

bool gtp_is_request(enum gtp_type type)
{
	return types[(uint8_t)type].is_request;
}

const char *gtp_type_text(uint8_t type)
{
	return gtp_type_is_known(type) ? types[type].name : "unknown message";
}

void gtp_init(struct gtp_msg *msg, enum gtp_type type)
{
	static_assert(offsetof(struct gtp_msg, bearers) + sizeof(msg->bearers) == sizeof(*msg),
		      "the Bearer Contexts come last");

	memset(msg, 0, offsetof(struct gtp_msg, bearers));
	msg->type = type;
}

struct gtp_bearer *gtp_add_bearer(struct gtp_msg *msg)
{
	struct gtp_bearer *bearer;

	assert(msg->bearer_count < GTP_BEARERS_MAX);
	bearer = &msg->bearers[msg->bearer_count++];
	memset(bearer, 0, sizeof(*bearer));
	return bearer;
}

struct gtp_fteid gtp_fteid_of(enum gtp_interface interface, uint32_t teid,
			      const struct ipaddr *address)
{
	struct gtp_fteid fteid = { .is_present = true, .interface = interface, .teid = teid };

	if (address->family == AF_INET)
		fteid.ipv4 = address->v4;
	if (address->family == AF_INET6)
		fteid.ipv6 = address->v6;
	return fteid;
}

struct ipaddr gtp_fteid_address(const struct gtp_fteid *fteid, sa_family_t family)
{
	if (family == AF_INET && fteid->ipv4 != 0)
		return ipaddr_v4(fteid->ipv4);
	if (family == AF_INET6 && !ip6_is_zero(&fteid->ipv6))
		return ipaddr_v6(&fteid->ipv6);
	return (struct ipaddr){ .family = AF_UNSPEC };
}
