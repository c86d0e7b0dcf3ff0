/* Mobility Headers in and out: who sent one, whether it is authentic, and who handles it. */
#include "mag/core/pmip/pmip.h"

#define BINDING_ERRORS_PER_SECOND 3

static void transmit(struct mag *mag, struct gateway *gateway, struct mac about, uint16_t port,
		     const struct mh_msg *msg, uint64_t replay_stamp)
{
	uint8_t buffer[MH_MAX];
	struct wr w = WR_OF(buffer);

	if (!gateway_has_address(gateway))
		return;
	mh_build(&w, msg);
	if (gateway->conf->auth.spi)
		mh_sign(&w, &gateway->conf->auth, replay_stamp);
	if (w.bad) {
		log_error("a %s does not fit a Mobility Header", mh_type_text(msg->type));
		return;
	}
	trace(mag, MESSAGE_TO_GATEWAY, about, gateway, wr_written(&w));
	mag->io.send_mh(mag->io.context, gateway->peer, gateway->conf, port, wr_written(&w));
}

uint64_t signal_send(struct mag *mag, struct gateway *gateway, const struct station *about,
		     const struct mh_msg *msg)
{
	uint64_t stamp = mh_replay_next(&gateway->replay, mag->now.wall_us) +
			 (msg->type == MH_PBU ? gateway->replay_lead : 0);

	transmit(mag, gateway, about ? about->mac : (struct mac){ 0 }, 0, msg, stamp);
	return stamp;
}

void signal_reply(struct mag *mag, const struct signal *request, const struct mh_msg *reply)
{
	transmit(mag, request->gateway, mag->subject, request->port, reply, request->replay_stamp);
}

const char *signal_parse(struct signal *signal)
{
	const char *wrong = mh_parse(signal->wire, &signal->msg);

	signal->msg.nai = nai_from_gateway(signal->gateway->conf, signal->msg.nai);
	return wrong;
}

void signal_is_about(struct mag *mag, const struct signal *signal, const struct station *station)
{
	if (!station)
		return;
	mag->subject = station->mac;
	trace(mag, MESSAGE_FROM_GATEWAY, station->mac, signal->gateway, signal->wire);
}

static void refuse(struct mag *mag, const struct signal *s, enum mag_counter counter,
		   const char *fault)
{
	s->gateway->last_fault = fault;
	s->gateway->last_fault_ms = mag->now.ms;
	log_warning("gateway %s: a message was dropped: %s", s->gateway->conf->name, fault);
	signal_is_about(mag, s, mag_find_subscriber(mag, s->msg.nai));
	drop(mag, counter, fault);
}

/* Only these have stamps of the peer's own, which must rise. A PBA's is compared with its PBU's. */
static bool is_request(const struct mh_msg *m)
{
	return m->type == MH_BRI || (m->type == MH_HEARTBEAT && m->flags != HEARTBEAT_FLAG_R);
}

static bool authenticate(struct mag *mag, struct signal *s)
{
	static const char *const faults[] = {
		[MH_UNSIGNED] = "it is not signed",
		[MH_NO_REPLAY_OPTION] = "it has no replay protection option",
		[MH_FORGED] = "it is signed with another key, SPI or `covers`",
	};
	enum mh_verdict verdict = mh_verify(s->wire, &s->gateway->conf->auth, &s->replay_stamp);

	if (verdict != MH_AUTHENTIC) {
		refuse(mag, s, CTR_drop_mh_unauthentic, faults[verdict]);
		return false;
	}
	if (is_request(&s->msg)
		    ? mh_replay_accept(&s->gateway->replay, s->replay_stamp, mag->now.wall_us)
		    : s->msg.type == MH_PBA ||
			      mh_stamp_is_recent(s->replay_stamp, mag->now.wall_us))
		return true;
	refuse(mag, s, CTR_drop_mh_replayed, "it is a replay, or the clocks differ by over 7 s");
	return false;
}

static void handle_binding_error(struct mag *mag, const struct signal *s)
{
	struct gateway *gateway = s->gateway;

	if (s->msg.status != BINDING_ERROR_UNKNOWN_TYPE || !gateway->heartbeat.asked ||
	    gateway->heartbeat.answers) {
		drop(mag, CTR_drop_mh_unmatched, NULL);
		return;
	}
	log_info("gateway %s does not know heartbeats, so none are sent", gateway->conf->name);
	gateway->heartbeat.refused = true;
	gateway->heartbeat_heard_ms = mag->now.ms;
	heartbeat_note_life(mag, gateway);
}

static void handle_unknown(struct mag *mag, const struct signal *s)
{
	refuse(mag, s, CTR_drop_bad_mh, "its MH Type is not one that a MAG takes");
	if (bucket_take(&mag->binding_errors, mag->now.ms, BINDING_ERRORS_PER_SECOND,
			BINDING_ERRORS_PER_SECOND))
		signal_reply(mag, s,
			     &(struct mh_msg){ MH_BINDING_ERROR, BINDING_ERROR_UNKNOWN_TYPE });
}

static void dispatch(struct mag *mag, const struct signal *s)
{
	static void (*const handlers[])(struct mag *, const struct signal *) = {
		[MH_PBA] = pba_handle,
		[MH_BINDING_ERROR] = handle_binding_error,
		[MH_HEARTBEAT] = heartbeat_handle,
		[MH_BRI] = revocation_handle_indication,
		[MH_BRA] = revocation_handle_ack,
	};

	(handlers[s->msg.type] ? handlers[s->msg.type] : handle_unknown)(mag, s);
}

/*
 * Bindings are at our present address. When they are handed over to it, the PDN-GW revokes them at
 * the one before, as it would at any MAG that a station has left.
 */
static bool is_for_former_address(const struct mag *mag, const struct signal *s,
				  const struct ipaddr *to)
{
	struct ipaddr present;

	if (s->msg.type != MH_BRI && s->msg.type != MH_PBA)
		return false;
	present = mag->io.local_address(mag->io.context, s->gateway->peer);
	return !ipaddr_equal(to, &present);
}

void mag_receive_mh(struct mag *mag, const struct mh_path *path, struct bytes wire)
{
	struct signal s;
	const char *wrong;

	s.gateway = NULL;
	s.port = path->remote_port;
	s.replay_stamp = 0;
	s.wire = wire;
	mag->subject = (struct mac){ 0 };
	for (size_t peer = 0; peer < DP_PEERS_MAX && !s.gateway; peer++)
		if (mag->gateways[peer] &&
		    ipaddr_equal(&mag->gateways[peer]->conf->address, &path->remote))
			s.gateway = mag->gateways[peer];
	if (!s.gateway) {
		drop(mag, CTR_drop_mh_stranger, NULL);
		return;
	}
	wrong = signal_parse(&s);
	if (wrong)
		refuse(mag, &s, CTR_drop_bad_mh, wrong);
	else if (is_for_former_address(mag, &s, &path->local))
		drop(mag, CTR_drop_mh_unmatched, "it is for an address that has no bindings");
	else if (!s.gateway->conf->auth.spi || authenticate(mag, &s))
		dispatch(mag, &s);
	stations_settle(mag);
	binding_pump(mag, s.gateway);
}
