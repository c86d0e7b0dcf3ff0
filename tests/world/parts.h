/* What the files of tests/world offer each other. */
#pragma once

#include "mag/session/dns.h"
#include "tests/world/world.h"

/* network.c */
struct mag_io network_mag_io(struct node *node);
struct dns_io network_dns_io(struct node *node);
struct lma_io network_lma_io(struct node *node);
/* It may be lost, doubled or delayed. The bytes are copied. */
void network_post(struct node *from, struct parcel parcel);
void network_deliver_due(struct world *w);

static inline unsigned index_of(const struct node *node)
{
	return (unsigned)(node - node->world->nodes);
}

/* To the PDN-GW, each pair of its own address and a gateway is a peer. */
static inline uint16_t lma_peer_of(unsigned alias, unsigned mag)
{
	return (uint16_t)(alias * WORLD_MAGS + mag);
}

/* gtpu.c */
void gtpu_send(struct world *w, unsigned node, const struct dp_flow *flow, uint32_t teid,
	       struct bytes ip);
/* Whether the flow's far end is where the parcel is from. */
bool gtpu_is_from_peer(const struct world *w, const struct parcel *p, const struct dp_flow *flow);
/* Where the flow's packets go. */
struct parcel gtpu_envelope(const struct world *w, unsigned node, const struct dp_flow *flow);
void gtpu_deliver(struct world *w, const struct parcel *p);

/* lte.c. Three of these are the mag_io functions of the same names. */
void lte_send_s11(struct node *node, const struct signal_path *path, struct bytes wire);
void lte_send_bearer(void *context, uint32_t rx_key, struct bytes ip);
void lte_forward_downlink(void *context, uint32_t rx_key, struct bytes ip);
void lte_send_end_marker(void *context, uint16_t port, const struct dp_enb *enb);
bool lte_carries(const struct parcel *p);
void lte_deliver(struct world *w, const struct parcel *p);

/* daemons.c */
void *daemons_load(const struct conf_key *schema, const char *yaml);
/* Frees the previous configuration once no gateway needs it. */
void daemons_finish_reload(struct world *w);

/* saved.c */
void saved_note_event(struct saved *saved, const struct mag *mag, const struct mag_event *event);
void saved_note_login(struct saved *saved, uint32_t slot);
void saved_write(struct node *node);
void saved_restore(struct saved *saved, struct mag *mag);
void saved_clear(struct saved *saved);

/* digest.c */
void digest_link(struct world *w, const struct dp_link *link);
void digest_enb(struct world *w, const struct dp_enb *enb);
void digest_flow(struct world *w, const struct dp_flow *flow);
void digest_event(struct world *w, const struct mag_event *event);
void digest_message(struct world *w, const struct mag_message *message);
void digest_counters(struct world *w, const struct mag *mag);
/* Only if WORLD_DIGEST is set. */
void digest_print(const struct world *w);
