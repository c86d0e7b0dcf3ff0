/* Says what a GTPv2-C message is, in a few words. */
#include "lib/base/apn.h"
#include "lib/gtp/gtp.h"
#include "mag/magctl/magctl.h"

/* An MME names the PDN-GW's GRE key only for a connection that has one already. */
static const char *purpose_of_creation(const struct gtp_msg *msg)
{
	if (msg->indication & GTP_INDICATION_HANDOVER)
		return "handover";
	if (msg->sender.interface == GTP_S11_MME && msg->pgw.teid)
		return "relocation";
	return "attach";
}

static void add_purpose(struct safe_text *text, const struct gtp_msg *msg)
{
	if (msg->type == GTP_CREATE_SESSION_REQUEST)
		ADD(text, ", %s", purpose_of_creation(msg));
	if (msg->type == GTP_DELETE_BEARER_REQUEST && msg->linked_ebi)
		ADD(text, " for the whole connection");
	if (msg->cause == 0)
		return;
	ADD(text, ": %s", gtp_cause_text(msg->cause));
	if (msg->cause != GTP_ACCEPTED)
		ADD(text, " (cause %u)", msg->cause);
	if (msg->offending.type)
		ADD(text, ", element %u/%u", msg->offending.type, msg->offending.instance);
}

static void add_session(struct safe_text *text, const struct gtp_msg *msg)
{
	struct apn_name apn;

	if (msg->imsi[0])
		ADD(text, ", IMSI %s", msg->imsi);
	if (apn_from_wire(msg->apn, &apn))
		ADD(text, ", APN %s", apn.s);
	if (msg->paa.ipv4)
		ADD(text, ", %s", ip4_text(msg->paa.ipv4).s);
	if (!ip6_is_zero(&msg->paa.prefix))
		ADD(text, ", %s/%u", ip6_text(&msg->paa.prefix).s, msg->paa.prefix_len);
}

static void add_enb(struct safe_text *text, const struct gtp_fteid *end)
{
	if (!end->is_present || end->interface != GTP_S1U_ENB)
		return;
	ADD(text, " at eNodeB %s", end->ipv4 ? ip4_text(end->ipv4).s : ip6_text(&end->ipv6).s);
}

static void add_bearers(struct safe_text *text, const struct gtp_msg *msg)
{
	for (size_t i = 0; i < msg->ebi_count; i++)
		ADD(text, ", bearer %u", msg->ebis[i]);
	for (size_t i = 0; i < msg->bearer_count; i++) {
		const struct gtp_bearer *bearer = &msg->bearers[i];

		if (bearer->ebi)
			ADD(text, ", bearer %u", bearer->ebi);
		else
			ADD(text, ", a new bearer");
		add_enb(text, &bearer->fteids[0]);
		if (bearer->has.qos)
			ADD(text, " with QCI %u", bearer->qos.qci);
		if (bearer->cause && bearer->cause != msg->cause)
			ADD(text, " (%s)", gtp_cause_text(bearer->cause));
	}
	if (msg->has.ambr)
		ADD(text, ", AMBR %u/%u kbit/s", msg->ambr.up_kbps, msg->ambr.down_kbps);
}

struct safe_text summary_of_gtp(struct bytes wire)
{
	struct safe_text text = { "" };
	struct gtp_msg msg;
	struct gtp_parsed parsed = gtp_parse(wire, &msg);

	if (parsed.verdict == GTP_DISCARD || parsed.verdict == GTP_LATER_VERSION) {
		ADD(&text, "malformed: %s", parsed.fault);
		return text;
	}
	ADD(&text, "%s", gtp_type_text(msg.type));
	if (parsed.fault) {
		ADD(&text, ", malformed: %s", parsed.fault);
		if (parsed.offending.type)
			ADD(&text, " (%u/%u)", parsed.offending.type, parsed.offending.instance);
		return text;
	}
	add_purpose(&text, &msg);
	if (msg.type == GTP_CREATE_SESSION_REQUEST || msg.type == GTP_CREATE_SESSION_RESPONSE)
		add_session(&text, &msg);
	else
		add_bearers(&text, &msg);
	return text;
}
