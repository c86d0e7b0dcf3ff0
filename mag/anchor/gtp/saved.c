/* Carries sessions across a restart, and deletes those for which it has no place. */
#include "mag/anchor/gtp/private.h"

void session_save(const struct mag *mag, const struct connection *c,
		  struct connection_record *record)
{
	const struct gtp_session *session = session_of(c);
	struct gtp_record *saved = &record->gtp;

	*saved = (struct gtp_record){
		.teid_secret = mag->teid_secret,
		.control_plane = c->gateway->conf->address,
		.user_plane = c->gateway->conf->address,
		.imsi = session->imsi,
		.control_use = session->control_use,
		.ebi = session->ebi,
		.qci = session->qci,
		.ipv4 = session->ipv4,
		.ambr_up_kbps = session->ambr.up_kbps,
		.ambr_down_kbps = session->ambr.down_kbps,
	};
	/* Without a source, the next process creates the session again. */
	if (session_is_stale(c) || session_is_being_created(c))
		return;
	record->source = gtp_peer_of(c->gateway)->source;
	saved->control_plane = *path_address(c->gateway, session->path);
	saved->user_plane = connection_user_plane(mag, c);
	saved->control_teid = session->control_teid;
	for (size_t i = 0; session->bearers && i < ARRAY_SIZE(saved->dedicated); i++) {
		const struct bearer *bearer = &session->bearers->at[i];

		saved->dedicated[i] = (struct bearer_record){
			.ebi = bearer->ebi,
			.qci = bearer->qci,
			.tx_teid = bearer->tx_teid,
			.filters = bytes_of(bearer->filters, bearer->filters_len),
		};
	}
}

/* If there is no room, the PDN-GW learns of the loss from our Error Indications. */
static void restore_bearers(struct mag *mag, const struct connection *c,
			    const struct gtp_record *saved)
{
	struct bearer_set draft = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(draft.at); i++) {
		const struct bearer_record *record = &saved->dedicated[i];
		struct bearer *bearer = &draft.at[i];
		struct wr w = WR_OF(bearer->filters);

		wr_bytes(&w, record->filters);
		bearer->filters_len = (uint8_t)w.len;
		bearer->ebi = record->ebi;
		bearer->qci = record->qci;
		bearer->tx_teid = record->tx_teid;
	}
	bearers_commit(mag, c, &draft);
}

/* The first session that knows our address says which one to go on with. */
static void restore_source(struct mag *mag, const struct gateway *gateway,
			   const struct connection_record *record)
{
	if (record->source.family && !gtp_peer_of(gateway)->keeps_source)
		gtp_source_keep(mag, gateway, &record->source);
	else
		gtp_source_review(mag, gateway, 0);
}

/* A session that is left unestablished here is stale, and so is created again. */
void session_restore(struct mag *mag, const struct connection *c,
		     const struct connection_record *record)
{
	const struct gtp_record *saved = &record->gtp;
	struct gtp_session *session = session_of(c);
	bool has_its_teids = mag_use_teid_secret(mag, saved->teid_secret);
	struct grant ignored = c->grant;
	int path = -1;

	session->imsi = saved->imsi;
	session->control_use = saved->control_use;
	session->ebi = saved->ebi;
	session->qci = saved->qci;
	session->ipv4 = saved->ipv4;
	session->ambr.up_kbps = saved->ambr_up_kbps;
	session->ambr.down_kbps = saved->ambr_down_kbps;
	restore_source(mag, c->gateway, record);
	/* Its user plane follows the gateway's local address, which may only now be settled. */
	user_plane_choose(mag, c->gateway, &saved->user_plane, &ignored);
	if (has_its_teids && record->source.family)
		path = path_take(c->gateway, &saved->control_plane);
	if (path < 0)
		return;

	session_establish(mag, c, (uint8_t)path, saved->control_teid, c->grant.tx_key);
	restore_bearers(mag, c, saved);
	if (!ipaddr_equal(&record->source, &gtp_peer_of(c->gateway)->source))
		session->source_epoch--; /* which makes it stale */
}

void session_deregister_saved(struct mag *mag, const struct station_record *station,
			      const struct connection_record *record)
{
	const struct gateway *gateway = gateway_at(mag, &record->gateway);
	struct deletion deletion = {
		.gateway = gateway,
		.mac = station->mac,
		.ebi = record->gtp.ebi,
		.control_teid = record->gtp.control_teid,
	};
	struct teid_cipher cipher;
	int path = -1;

	if (gateway && gateway->anchor->ops == &gtp_anchor_ops && record->source.family)
		path = path_take(gateway, &record->gtp.control_plane);
	if (path < 0) {
		gtp_count(mag, CTR_gtp_deletions_given_up);
		return;
	}
	teid_cipher_init(&cipher, record->gtp.teid_secret);
	deletion.own_teid = teid_make(&cipher, record->key, record->gtp.control_use);
	deletion.path = (uint8_t)path;
	restore_source(mag, gateway, record);
	delete_begin(mag, &deletion, NULL);
	path_release(gateway, deletion.path);
}
