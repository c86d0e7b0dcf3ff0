/* The contexts of UEs and their bearers, and the indexes by which messages find them. */
#include <assert.h>
#include <errno.h>

#include "mag/access/s11/private.h"

int contexts_init(struct s11 *s11, struct mag *mag)
{
	s11->ue_slots = mag->stations.limit;
	s11->bearer_slots = mag->connections.limit;
	s11->ues = pages_reserve(s11->ue_slots * sizeof(struct ue));
	s11->bearers = pages_reserve(s11->bearer_slots * sizeof(struct bearer));
	if (!s11->ues || !s11->bearers ||
	    table_init(&s11->by_teid, s11->bearer_slots, rng_next(&s11->rng)) < 0 ||
	    table_init(&s11->by_enb, s11->bearer_slots, rng_next(&s11->rng)) < 0)
		return -ENOMEM;
	return 0;
}

void contexts_fini(struct s11 *s11)
{
	table_fini(&s11->by_teid);
	table_fini(&s11->by_enb);
	pages_release(s11->ues, s11->ue_slots * sizeof(struct ue));
	pages_release(s11->bearers, s11->bearer_slots * sizeof(struct bearer));
}

/* UEs */

static struct bytes teid_key(const uint32_t *teid)
{
	return bytes_of(teid, sizeof(*teid));
}

struct ue *ue_find(const struct mag *mag, uint32_t rx_teid)
{
	TABLE_FOREACH(node, &s11_of(mag)->by_teid, teid_key(&rx_teid)) {
		struct ue *ue = CONTAINER_OF(node, struct ue, by_teid);

		if (ue->rx_teid == rx_teid)
			return ue;
	}
	return NULL;
}

/* The random numbers could be worked out from a few of them, so they are enciphered. */
uint32_t ue_draw_teid(struct mag *mag)
{
	uint32_t teid;

	mag_use_teid_secret(mag, mag->teid_secret);
	do {
		teid = speck_encipher(mag->teid_cipher.round_keys,
				      (uint32_t)rng_next(&s11_of(mag)->rng));
	} while (teid == 0 || ue_find(mag, teid));
	return teid;
}

struct ue *ue_open(struct mag *mag, const struct station *station, uint32_t rx_teid)
{
	struct ue *ue = ue_of(mag, station);

	assert(!ue->station);
	*ue = (struct ue){ .station = station, .rx_teid = rx_teid };
	table_insert(&s11_of(mag)->by_teid, &ue->by_teid, teid_key(&ue->rx_teid));
	return ue;
}

static void leave_mme(struct ue *ue)
{
	if (!ue->mme)
		return;
	ue->mme->ues--;
	if (ue->active_bearers)
		ue->mme->active_ues--;
	ue->mme = NULL;
}

void ue_close(struct mag *mag, struct ue *ue)
{
	if (!ue->station)
		return;
	assert(ue->active_bearers == 0);
	paging_stop(mag, ue);
	leave_mme(ue);
	table_remove(&s11_of(mag)->by_teid, &ue->by_teid);
	ue->station = NULL;
}

void ue_join_mme(struct mag *mag, struct ue *ue, struct mme *mme, uint32_t tx_teid)
{
	leave_mme(ue);
	ue->mme = mme;
	ue->tx_teid = tx_teid;
	mme->ues++;
	if (ue->active_bearers)
		mme->active_ues++;
	mme_watch(mag, mme);
}

void ue_follow_sender(struct mag *mag, struct ue *ue, struct mme *mme,
		      const struct gtp_msg *request)
{
	ue_join_mme(mag, ue, mme, request->sender.teid);
	ue->knows_recovery = request->has.recovery || mme->knows_recovery;
	ue->recovery = request->has.recovery ? request->recovery : mme->recovery;
	ue->assumed_ms = request->has.recovery ? 0 : mag->now.ms;
	station_mark_dirty(mag, ue->station);
}

const struct connection *ue_connection(const struct mag *mag, const struct ue *ue, uint8_t ebi)
{
	CONNECTIONS_FOREACH(c, ue->station)
		if (connection_is_live(c) && bearer_of(mag, c)->ebi == ebi)
			return c;
	return NULL;
}

void ue_end_connections(struct mag *mag, const struct ue *ue, struct reason reason)
{
	CONNECTIONS_FOREACH(c, ue->station)
		if (connection_is_live(c))
			connection_end(mag, c, reason);
}

/* Bearers */

/* Many eNodeBs count their TEIDs from 1, so the address is part of the key. */
struct enb_key {
	struct in6_addr address;
	uint32_t teid;
};

static struct enb_key key_of(const struct dp_enb *enb)
{
	struct bytes address = ipaddr_bytes(&enb->address);
	struct enb_key key = { .teid = enb->teid };

	memcpy(&key.address, address.at, address.len);
	return key;
}

const struct connection *bearer_find(const struct mag *mag, const struct dp_enb *enb)
{
	struct enb_key key = key_of(enb);

	TABLE_FOREACH(node, &s11_of(mag)->by_enb, bytes_of(&key, sizeof(key))) {
		const struct bearer *bearer = CONTAINER_OF(node, struct bearer, by_enb);

		if (dp_enb_equal(&bearer->enb, enb))
			return connection_of_bearer(mag, bearer);
	}
	return NULL;
}

static void forget_enb(const struct mag *mag, struct ue *ue, struct bearer *bearer)
{
	table_remove(&s11_of(mag)->by_enb, &bearer->by_enb);
	bearer->enb = (struct dp_enb){ 0 };
	ue->active_bearers--;
	if (ue->active_bearers == 0)
		ue->mme->active_ues--;
}

void bearer_note_enb(struct mag *mag, const struct connection *c, const struct dp_enb *enb)
{
	struct ue *ue = ue_of(mag, c->station);
	struct bearer *bearer = bearer_of(mag, c);
	struct enb_key key = key_of(enb);

	bearer->awaits_first_enb = false;
	if (bearer_has_enb(bearer))
		forget_enb(mag, ue, bearer);
	if (!enb->address.family)
		return;
	bearer->enb = *enb;
	table_insert(&s11_of(mag)->by_enb, &bearer->by_enb, bytes_of(&key, sizeof(key)));
	if (ue->active_bearers == 0)
		ue->mme->active_ues++;
	ue->active_bearers++;
}

void bearer_clear(struct mag *mag, const struct connection *c)
{
	struct bearer *bearer = bearer_of(mag, c);

	if (bearer_has_enb(bearer))
		forget_enb(mag, ue_of(mag, c->station), bearer);
	creation_forget(mag, bearer);
	*bearer = (struct bearer){ 0 };
}
