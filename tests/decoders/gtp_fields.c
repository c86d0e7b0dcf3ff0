/*
 * Reads GTPv2-C messages, one a line in hex. For each it prints what lib/gtp finds, under the names
 * of tshark's fields, then the message as lib/gtp builds it again, and then an empty line.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/base/apn.h"
#include "lib/gtp/gtp.h"
#include "lib/gtp/tft.h"

static void number_if(bool is_present, const char *field, uint64_t value)
{
	if (is_present)
		printf("%s %" PRIu64 "\n", field, value);
}

static void number(const char *field, uint64_t value)
{
	number_if(true, field, value);
}

static void text(const char *field, const char *value)
{
	if (value[0] != '\0')
		printf("%s %s\n", field, value);
}

static void octets(const char *field, struct bytes value)
{
	printf("%s ", field);
	for (size_t i = 0; i < value.len; i++)
		printf("%02x", value.at[i]);
	putchar('\n');
}

static void print_fteid(const struct gtp_fteid *fteid)
{
	if (!fteid->is_present)
		return;
	number("gtpv2.f_teid_interface_type", fteid->interface);
	number("gtpv2.f_teid_gre_key", fteid->teid);
	if (fteid->ipv4 != 0)
		text("gtpv2.f_teid_ipv4", ip4_text(fteid->ipv4).s);
	if (!ip6_is_zero(&fteid->ipv6))
		text("gtpv2.f_teid_ipv6", ip6_text(&fteid->ipv6).s);
}

static void print_filter_address(const struct filter_address *end, uint8_t parts)
{
	struct in6_addr ipv6;

	memcpy(&ipv6, end->address, sizeof(ipv6));
	if (end->mask[0] == 0)
		return;
	if (parts & FILTER_IPV4) {
		text("gsm_a.gm.sm.ip4_address", ip4_text(end->address[0]).s);
		text("gsm_a.gm.sm.ip4_mask", ip4_text(end->mask[0]).s);
	} else {
		text("gsm_a.gm.sm.ip6_address", ip6_text(&ipv6).s);
	}
}

static void print_ports(struct filter_ports ports)
{
	bool is_range = ports.first != ports.last;

	number_if(!is_range, "gsm_a.gm.sm.tft.port", ports.first);
	number_if(is_range, "gsm_a.gm.sm.tft.port_low", ports.first);
	number_if(is_range, "gsm_a.gm.sm.tft.port_high", ports.last);
}

static void print_filter(const struct tft_filter *filter)
{
	const struct packet_filter *match = &filter->match;
	uint8_t parts = match->parts;

	number("gsm_a.gm.sm.tft.pkt_flt_id", filter->id);
	number("gsm_a.gm.sm.tft.pkt_flt_dir", filter->direction);
	number("gsm_a.gm.sm.tft.packet_evaluation_precedence", filter->precedence);
	print_filter_address(&match->remote, parts);
	print_filter_address(&match->local, parts);
	if (parts & FILTER_LOCAL_PORTS)
		print_ports(match->local_ports);
	if (parts & FILTER_REMOTE_PORTS)
		print_ports(match->remote_ports);
	number_if(parts & FILTER_PROTOCOL, "gsm_a.gm.sm.tft.protocol_header", match->protocol);
	number_if(parts & FILTER_SPI, "gsm_a.gm.sm.tft.security", match->spi);
	number_if(parts & FILTER_FLOW_LABEL, "gsm_a.gm.sm.tft.flow_label_type", match->flow_label);
	if (parts & FILTER_TRAFFIC_CLASS) {
		number("gsm_a.gm.sm.tft.traffic_class", match->traffic_class);
		number("gsm_a.gm.sm.tft.traffic_mask", match->traffic_class_mask);
	}
}

/* Also puts a template that lib/gtp has written, in `w`, in the place of the bearer's. */
static void print_template(struct gtp_bearer *bearer, struct wr *w)
{
	struct tft tft = { 0 };
	uint8_t cause = tft_apply(&tft, bearer->tft);
	size_t start = w->len;

	if (cause)
		text("fault", gtp_cause_text(cause));
	for (size_t i = 0; i < tft.count; i++)
		print_filter(&tft.filters[i]);
	tft_write(w, &tft);
	bearer->tft = bytes_of(w->start + start, w->len - start);
}

static void print_bearer(const struct gtp_bearer *bearer)
{
	const struct gtp_qos *qos = &bearer->qos;

	number_if(bearer->has.ebi, "gtpv2.ebi", bearer->ebi);
	number_if(bearer->cause != 0, "gtpv2.cause", bearer->cause);
	number_if(bearer->has.charging_id, "gtpv2.charging_id", bearer->charging_id);
	for (size_t i = 0; i < GTP_BEARER_FTEID_INSTANCES; i++)
		print_fteid(&bearer->fteids[i]);
	if (!bearer->has.qos)
		return;
	number("gtpv2.bearer_qos_label_qci", qos->qci);
	number("gtpv2.bearer_qos_pl", qos->priority);
	number("gtpv2.bearer_qos_pci", !qos->may_preempt);
	number("gtpv2.bearer_qos_pvi", !qos->may_be_preempted);
	number("gtpv2.bearer_qos_mbr_up", qos->maximum_up_kbps);
	number("gtpv2.bearer_qos_mbr_down", qos->maximum_down_kbps);
	number("gtpv2.bearer_qos_gbr_up", qos->guaranteed_up_kbps);
	number("gtpv2.bearer_qos_gbr_down", qos->guaranteed_down_kbps);
}

static void print_subscriber(const struct gtp_msg *msg)
{
	text("e212.imsi", msg->imsi);
	text("e164.msisdn", msg->msisdn);
	text("gtpv2.mei", msg->mei);
	number_if(msg->rat != 0, "gtpv2.rat_type", msg->rat);
	number_if(msg->has.location, "gtpv2.tai_tac", msg->tracking_area);
	number_if(msg->has.location, "gtpv2.ecgi_eci", msg->cell);
	if (msg->ssid.at)
		octets("gtpv2.twan_id.ssid", msg->ssid);
	if (!mac_is_zero(msg->bssid))
		octets("gtpv2.twan_id.bssid", bytes_of(&msg->bssid, sizeof(msg->bssid)));
	/* tshark gives these three only in words. */
	if (msg->type == GTP_CREATE_SESSION_REQUEST)
		text("network", msg->serving_network);
	if (msg->has.time_zone)
		printf("time_zone %d\n", msg->utc_offset_quarters);
	number_if(msg->twan_timestamp != 0, "timestamp", msg->twan_timestamp);
}

static void print_connection(const struct gtp_msg *msg)
{
	struct apn_name apn;

	print_fteid(&msg->sender);
	print_fteid(&msg->pgw);
	if (apn_from_wire(msg->apn, &apn))
		text("gtpv2.apn", apn.s);
	number_if(msg->indication & GTP_INDICATION_DUAL_ADDRESS, "gtpv2.daf", 1);
	number_if(msg->indication & GTP_INDICATION_HANDOVER, "gtpv2.hi", 1);
	number_if(msg->indication & GTP_INDICATION_OPERATION, "gtpv2.oi", 1);
	number_if(msg->indication & GTP_INDICATION_PMIP, "gtpv2.pt", 1);
	number_if(msg->indication & GTP_INDICATION_SCOPE, "gtpv2.si", 1);
	number_if(msg->epco.at != NULL, "epco_len", msg->epco.len);
	number_if(msg->has.selection_mode, "gtpv2.selec_mode", msg->selection_mode);
	number_if(msg->pdn_type != 0, "gtpv2.pdn_type", msg->pdn_type);
	number_if(msg->paa.families != 0, "gtpv2.pdn_type", msg->paa.families);
	if (msg->paa.families & PDN_IPV4)
		text("gtpv2.pdn_addr_and_prefix.ipv4", ip4_text(msg->paa.ipv4).s);
	if (msg->paa.families & PDN_IPV6) {
		text("gtpv2.pdn_addr_and_prefix.ipv6", ip6_text(&msg->paa.prefix).s);
		number("gtpv2.pdn_ipv6_len", msg->paa.prefix_len);
	}
	if (msg->ipv4_router != 0) {
		text("gtpv2.ip4cp_ipv4", ip4_text(msg->ipv4_router).s);
		number("gtpv2.ip4cp_subnet_prefix_len", msg->ipv4_subnet_len);
	}
	number_if(msg->has.apn_restriction, "gtpv2.apn_rest", msg->apn_restriction);
	number_if(msg->has.ambr, "gtpv2.ambr_up", msg->ambr.up_kbps);
	number_if(msg->has.ambr, "gtpv2.ambr_down", msg->ambr.down_kbps);
	number_if(msg->linked_ebi != 0, "gtpv2.ebi", msg->linked_ebi);
	for (size_t i = 0; i < msg->ebi_count; i++)
		number("gtpv2.ebi", msg->ebis[i]);
}

static void print_paging(const struct gtp_msg *msg)
{
	if (msg->priority != 0) {
		number("gtpv2.arp_pl", msg->priority);
		number("gtpv2.arp_pci", !msg->may_preempt);
		number("gtpv2.arp_pvi", !msg->may_be_preempted);
	}
	number_if(msg->has.delay, "delay_ms", msg->delay_ms);
	number_if(msg->has.buffering, "timer_s", msg->buffering_s);
}

static void print_message(struct gtp_msg *msg)
{
	uint8_t template_buffer[GTP_MAX];
	uint8_t buffer[GTP_MAX];
	struct wr templates = WR_OF(template_buffer);
	struct wr w = WR_OF(buffer);

	number("gtpv2.message_type", msg->type);
	number_if(msg->type > GTP_VERSION_NOT_SUPPORTED, "gtpv2.teid", msg->teid);
	number("gtpv2.seq", msg->sequence);
	number_if(msg->cause != 0, "gtpv2.cause", msg->cause);
	number_if(msg->offending.type != 0, "gtpv2.cause_off_ie_t", msg->offending.type);
	number_if(msg->offending.is_in_bearer, "gtpv2.bce", 1);
	number_if(msg->cause_is_relayed, "gtpv2.cs", 1);
	number_if(msg->has.recovery, "gtpv2.rec", msg->recovery);
	number_if(msg->has.backoff, "timer_s", msg->backoff_s);
	print_subscriber(msg);
	print_connection(msg);
	print_paging(msg);
	for (size_t i = 0; i < msg->bearer_count; i++) {
		print_bearer(&msg->bearers[i]);
		if (msg->bearers[i].tft.at)
			print_template(&msg->bearers[i], &templates);
	}
	gtp_build(&w, msg);
	octets("rebuilt", wr_written(&w));
}

int main(void)
{
	char line[2 * GTP_MAX];

	while (fgets(line, sizeof(line), stdin)) {
		uint8_t buffer[GTP_MAX];
		struct wr w = WR_OF(buffer);
		struct gtp_parsed parsed;
		struct gtp_msg msg;

		for (const char *at = line; at[0] && at[1]; at += 2)
			wr_u8(&w, (uint8_t)strtoul((char[]){ at[0], at[1], '\0' }, NULL, 16));
		parsed = gtp_parse(wr_written(&w), &msg);
		if (parsed.fault)
			text("fault", parsed.fault);
		else
			print_message(&msg);
		putchar('\n');
	}
	return EXIT_SUCCESS;
}
