/* The plug-in's tables of operations: what the MME is told as connections come and go. */
#include <stdlib.h>

#include "mag/access/s11/private.h"
#include "ra/advert.h"

static void on_bound(struct mag *mag, const struct connection *c)
{
	struct reason objection = creation_objection(c);

	if (objection.cause != WHY_none) {
		connection_end(mag, c, objection);
		return;
	}
	creation_accept(mag, c);
	creation_forget(mag, bearer_of(mag, c));
	link_bound(mag, c);
	if (downlink_count(mag, c) > 0) /* These have overtaken the PBA. */
		paging_note_downlink(mag, c);
}

/* A UE takes its addresses from the MME, which has no way to give it others. So it attaches anew.
 */
static void on_changed(struct mag *mag, const struct connection *c,
		       const struct addresses_in_use *was)
{
	struct addresses_in_use is = connection_addresses(c);
	bool has_lost_ipv4 = was->ipv4 && is.ipv4 != was->ipv4;
	bool has_lost_prefix = was->ipv6_len == 64 && !ip6_equal(&is.ipv6, &was->ipv6);

	if (has_lost_ipv4 || has_lost_prefix || (c->gateway && c->grant.encap != DP_GRE))
		connection_end(mag, c, BECAUSE(readdressed));
	else
		link_changed(mag, c, was);
}

static void on_family_ending(struct mag *mag, const struct connection *c, enum pdn_type family,
			     struct reason reason)
{
	/* A UE that does not run DHCP would go on using the address. */
	bool is_by_pgw = reason.has_words;
	bool is_unaware =
		family == PDN_IPV4 && is_by_pgw && !c->defers_ipv4 && !link_has_left_ipv4(c);

	lease_note(mag, c, family, 0);
	if (is_unaware)
		connection_end(mag, c, BECAUSE(readdressed));
}

/* The bearer goes with the connection, so no Router Advertisement need take anything back. */
static void on_ending(struct mag *mag, const struct connection *c, struct reason reason)
{
	link_ending(mag, c);
	delete_announce(mag, c, reason);
	bearer_clear(mag, c);
}

static void on_closing(struct mag *mag, const struct connection *c)
{
	bearer_clear(mag, c);
	link_closing(mag, c);
}

/* An idle UE is not woken for this. It hears of it in its next regular RA. */
static void announce_change(struct mag *mag, const struct connection *c, uint64_t within_ms)
{
	if (bearer_has_enb(bearer_of(mag, c)))
		advertise_change(mag, c, within_ms);
}

static void resume(struct mag *mag, const struct connection *c)
{
	const struct ra_settings *settings = &c->apn->conf->ipv6.ra;

	lease_arm(mag, c);
	advertise_within(mag, c, ra_next_delay_ms(settings, UINT8_MAX, &mag->rng) * 3 / 4);
}

static void on_reconfigured(struct mag *mag, const struct connection *c)
{
	mme_watch(mag, ue_of(mag, c->station)->mme); /* It may have an echo_interval now. */
	bearer_review_enb(mag, c);
}

static void settle(struct mag *mag, const struct station *station)
{
	struct ue *ue = ue_of(mag, station);

	held_replay(mag, station);
	if (!station_has_live_connection(station))
		ue_close(mag, ue);
	else if (!ue->paging.reports_loss)
		paging_review(mag, ue);
}

static enum apn_choice apn_choice(const struct connection *c UNUSED)
{
	return APN_NAMED;
}

static bool is_reachable(const struct station *station)
{
	return station->access != NULL;
}

/* Whether a UE is there is for its MME to know. */
static bool probe(struct mag *mag UNUSED, const struct station *station UNUSED)
{
	return false;
}

/* The bearer_ops */

static bool keeps_ue(const struct mag *mag, const struct station *station,
		     const struct access_conf *conf)
{
	const struct ue *ue = ue_of(mag, station);

	if (!ue->station)
		return true;
	return ipaddr_equal(&conf->s11.listen, &ue->mme->path.local) &&
	       access_hears_mme(conf, &ue->mme->path.remote);
}

static const struct attach_details *attach_details(const struct mag *mag,
						   const struct connection *c)
{
	const struct creation *creation = bearer_of(mag, c)->creation;

	return creation ? &creation->details : NULL;
}

static struct dp_enb enb_of(const struct mag *mag, const struct connection *c)
{
	return bearer_of(mag, c)->enb;
}

static struct bearer_qos qos_of(const struct mag *mag, const struct connection *c)
{
	const struct bearer *bearer = bearer_of(mag, c);

	return (struct bearer_qos){ .ambr = bearer->ambr, .qci = bearer->qci };
}

static bool ue_status(const struct mag *mag, const struct station *station,
		      struct ue_status *status)
{
	const struct ue *ue = ue_of(mag, station);

	if (!ue->station)
		return false;
	*status = (struct ue_status){
		.mme = ue->mme->path.remote,
		.rx_teid = ue->rx_teid,
		.tx_teid = ue->tx_teid,
		.is_idle = ue->active_bearers == 0,
		.is_being_paged = ue->paging.state == PAGING_UNDER_WAY,
	};
	return true;
}

static struct s1_status s1_status(const struct mag *mag, const struct connection *c)
{
	const struct bearer *bearer = bearer_of(mag, c);

	return (struct s1_status){
		.ebi = bearer->ebi,
		.qci = bearer->qci,
		.rx_teid = connection_teid(mag, c, TEID_DEFAULT_BEARER),
		.enb = bearer->enb,
		.held_packets = downlink_count(mag, c),
	};
}

static void free_state(void *state)
{
	struct s11 *s11 = state;

	gtp_answers_free(s11->answers);
	s11_requests_fini(s11);
	contexts_fini(s11);
	free(s11);
}

static void *new_state(struct mag *mag)
{
	static const struct counter_info counters[] = { S11_COUNTERS(AS_COUNTER_INFO) };
	struct s11 *s11 = calloc(1, sizeof(*s11));

	if (!s11)
		return NULL;
	s11->rng.state = ~mag->rng.state;
	s11->answers = gtp_answers_new(rng_next(&s11->rng));
	if (!s11->answers || s11_requests_init(s11) < 0 || contexts_init(s11, mag) < 0) {
		free_state(s11);
		return NULL;
	}
	s11->counters = mag_add_counters(mag, counters, ARRAY_SIZE(counters));
	mag->links->media[ACCESS_S11] = &bearer_medium;
	return s11;
}

static const struct bearer_ops bearer_ops = {
	.keeps_ue = keeps_ue,
	.attach_details = attach_details,
	.take_outcome = creation_take_outcome,
	.enb = enb_of,
	.qos = qos_of,
	.downlink_waits = paging_note_downlink,
	.next_mme = mme_next,
	.ue_status = ue_status,
	.s1_status = s1_status,
};

const struct access_ops s11_access_ops = {
	.name = "s11",
	/* For its RAs, its leases, its creation, and the paging of its UE. */
	.timers = { .per_connection = 4, .others = S11_REQUESTS_MAX + MMES_MAX },
	.bearers = &bearer_ops,
	.new_state = new_state,
	.free_state = free_state,
	.bound = on_bound,
	.changed = on_changed,
	.family_ending = on_family_ending,
	.ending = on_ending,
	.closing = on_closing,
	.announce = advertise_burst,
	.announce_change = announce_change,
	.announcements_differ = advertise_differs,
	.reconfigured = on_reconfigured,
	.apn_choice = apn_choice,
	.has_left_ipv4 = link_has_left_ipv4,
	.test_relay = link_test_relay,
	.relay_is_answered = relay_is_answered,
	.is_reachable = is_reachable,
	.probe = probe,
	.ipv6_address = link_ipv6_address,
	.has_held_input = held_has_any,
	.settle = settle,
	.discard_held_input = held_discard,
	.save_station = s11_save_station,
	.restore_station = s11_restore_station,
	.save = s11_save,
	.restore = s11_restore,
	.resume = resume,
};
