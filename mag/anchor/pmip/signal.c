/* Mobility Headers in and out: who sent one, whether it is authentic, and who handles it. */
#include "mag/anchor/pmip/private.h"

/* Binding Errors are to be limited as ICMPv6 errors are (RFC 6275 9.3.3). */
#define BINDING_ERRORS_PER_SECOND 3
#define USUAL_PORT 0

static void transmit(struct mag *mag, const struct gateway *gateway, struct mac about,
		     uint16_t port, const struct mh_msg *msg, uint64_t replay_stamp)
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
	mag_trace(mag, MESSAGE_TO_GATEWAY, about, gateway, wr_written(&w));
	mag->io.send_signal(mag->io.context, gateway->peer, gateway->conf, port, wr_written(&w));
}

uint64_t signal_send(struct mag *mag, const struct gateway *gateway, const struct station *about,
		     const struct mh_msg *msg)
{
	struct pmip_peer *peer = peer_of(gateway);
	uint64_t stamp = mh_replay_next(&peer->replay, mag->now.wall_us);

	if (msg->type == MH_PBU)
		stamp += peer->replay_lead;
	transmit(mag, gateway, about ? about->mac : (struct mac){ 0 }, USUAL_PORT, msg, stamp);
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
	mag_trace(mag, MESSAGE_FROM_GATEWAY, station->mac, signal->gateway, signal->wire);
}

/* `magctl gateways` and `magctl probe` show the fault. */
static void drop_faulty(struct mag *mag, const struct signal *signal, enum pmip_counter counter,
			const char *fault)
{
	struct pmip_peer *peer = peer_of(signal->gateway);

	peer->last_fault = fault;
	peer->last_fault_ms = mag->now.ms;
	log_warning("gateway %s: a message was dropped: %s", signal->gateway->conf->name, fault);
	signal_is_about(mag, signal, mag_find_subscriber(mag, signal->msg.nai));
	pmip_drop(mag, counter, fault);
}

static bool is_request(const struct mh_msg *msg)
{
	return msg->type == MH_BRI || (msg->type == MH_HEARTBEAT && msg->flags != HEARTBEAT_FLAG_R);
}

static bool is_fresh(const struct mag *mag, const struct signal *signal)
{
	/* Only a request has a stamp of the peer's own, which must rise. */
	if (is_request(&signal->msg))
		return mh_replay_accept(&peer_of(signal->gateway)->replay, signal->replay_stamp,
					mag->now.wall_us);
	/* pba.c compares a PBA's stamp with that of its PBU. */
	if (signal->msg.type == MH_PBA)
		return true;
	return mh_stamp_is_recent(signal->replay_stamp, mag->now.wall_us);
}

/* False after a counted drop. */
static bool authenticate(struct mag *mag, struct signal *signal)
{
	static const char *const faults[] = {
		[MH_UNSIGNED] = "it is not signed",
		[MH_NO_REPLAY_OPTION] = "it has no replay protection option",
		[MH_FORGED] = "it is signed with another key, SPI or `covers`",
	};
	const struct mh_key *key = &signal->gateway->conf->auth;
	enum mh_verdict verdict;

	if (!key->spi)
		return true;
	verdict = mh_verify(signal->wire, key, &signal->replay_stamp);
	if (verdict != MH_AUTHENTIC) {
		drop_faulty(mag, signal, CTR_drop_mh_unauthentic, faults[verdict]);
		return false;
	}
	if (!is_fresh(mag, signal)) {
		drop_faulty(mag, signal, CTR_drop_mh_replayed,
			    "it is a replay, or the clocks differ by over 7 s");
		return false;
	}
	return true;
}

/* RFC 6275 9.2 */
static void handle_unknown_type(struct mag *mag, const struct signal *signal)
{
	struct mh_msg error = { .type = MH_BINDING_ERROR, .status = BINDING_ERROR_UNKNOWN_TYPE };

	drop_faulty(mag, signal, CTR_drop_bad_mh, "its MH Type is not one that a MAG takes");
	if (bucket_take(&pmip_of(mag)->binding_errors, mag->now.ms, BINDING_ERRORS_PER_SECOND,
			BINDING_ERRORS_PER_SECOND))
		signal_reply(mag, signal, &error);
}

static void dispatch(struct mag *mag, const struct signal *signal)
{
	switch (signal->msg.type) {
	case MH_PBA:
		pba_handle(mag, signal);
		break;
	case MH_BINDING_ERROR:
		heartbeat_handle_binding_error(mag, signal);
		break;
	case MH_HEARTBEAT:
		heartbeat_handle(mag, signal);
		break;
	case MH_BRI:
		revoked_handle_indication(mag, signal);
		break;
	case MH_BRA:
		revoke_handle_ack(mag, signal);
		break;
	default:
		handle_unknown_type(mag, signal);
		break;
	}
}

/*
 * Bindings are at our present address. When they are handed over to it, the PDN-GW revokes them at
 * the one before, as it would at any MAG that a station has left.
 */
static bool is_for_former_address(const struct mag *mag, const struct signal *signal,
				  const struct ipaddr *to)
{
	struct ipaddr present;

	if (signal->msg.type != MH_BRI && signal->msg.type != MH_PBA)
		return false;
	present = mag->io.local_address(mag->io.context, signal->gateway->peer);
	return !ipaddr_equal(to, &present);
}

void pmip_receive(struct mag *mag, const struct signal_path *path, struct bytes wire)
{
	struct signal signal; /* without an initialiser, because it is large and parsing fills it */
	const char *wrong;

	signal.gateway = gateway_sending_from(mag, &path->remote);
	signal.port = path->remote_port;
	signal.replay_stamp = 0;
	signal.wire = wire;
	mag->subject = (struct mac){ 0 };
	if (!signal.gateway || signal.gateway->anchor->ops != &pmip_anchor_ops) {
		pmip_drop(mag, CTR_drop_mh_stranger, NULL);
		return;
	}

	wrong = signal_parse(&signal);
	if (wrong)
		drop_faulty(mag, &signal, CTR_drop_bad_mh, wrong);
	else if (is_for_former_address(mag, &signal, &path->local))
		pmip_drop(mag, CTR_drop_mh_unmatched, "it is for an address that has no bindings");
	else if (authenticate(mag, &signal))
		dispatch(mag, &signal);
	sessions_settle(mag);
	binding_fill_window(mag, signal.gateway);
}
