/* The eNodeBs' ends of the bearers. */
#include "tests/simulation/lte/lte.h"

#define FORWARDS_FOR_MS (5 * SECOND) /* after a handover */

/* Each eNodeB counts from 1, so the same TEID is in use at several. */
void enb_open_tunnel(struct simulation *s, const struct phone *p, struct pdn_model *pdn)
{
	pdn->former_tunnel = pdn->tunnel;
	pdn->former_until_ms = now_ms(s) + FORWARDS_FOR_MS;
	pdn->end_markers = 0;
	pdn->tunnel.address = world_enb_address(p->enb);
	pdn->tunnel.teid = ++s->lte->enb_teids[p->enb];
}

void enb_connect(struct simulation *s, struct phone *p)
{
	p->enb = pick(s, WORLD_ENBS);
	p->is_connected = true;
	PDNS_FOREACH(pdn, p)
		if (pdn->state == PDN_UP)
			enb_open_tunnel(s, p, pdn);
}

void enb_release(struct phone *p)
{
	p->is_connected = false;
	PDNS_FOREACH(pdn, p) {
		pdn->tunnel = (struct dp_enb){ 0 };
		pdn->former_tunnel = (struct dp_enb){ 0 };
	}
}

static bool leads_to(const struct simulation *s, const struct dp_enb *tunnel,
		     const struct pdn_model *pdn)
{
	return dp_enb_equal(tunnel, &pdn->tunnel) ||
	       (dp_enb_equal(tunnel, &pdn->former_tunnel) && now_ms(s) < pdn->former_until_ms);
}

/* NULL if there is no such tunnel. */
static struct pdn_model *find(struct simulation *s, const struct dp_enb *tunnel,
			      struct phone **owner)
{
	PHONES_FOREACH(p, s) {
		*owner = p;
		PDNS_FOREACH(pdn, p)
			if (leads_to(s, tunnel, pdn))
				return pdn;
	}
	return NULL;
}

struct pdn_model *enb_receive(struct simulation *s, unsigned mag, const struct dp_enb *tunnel,
			      struct phone **owner)
{
	struct pdn_model *pdn = find(s, tunnel, owner);

	if (!pdn)
		world_send_enb_error(s->w, mag, tunnel);
	return pdn;
}

void enb_receive_end_marker(struct simulation *s, const struct dp_enb *tunnel)
{
	struct phone *p;
	struct pdn_model *pdn = find(s, tunnel, &p);

	if (!pdn)
		return;
	if (dp_enb_equal(tunnel, &pdn->tunnel)) {
		check_is_excused(s, p, "a tunnel in use got an End Marker", lte_apn_name(pdn->apn));
		return;
	}
	tally(s, TALLY_end_markers);
	pdn->end_markers++;
}

/* After an Error Indication the eNodeB has the MME release the UE (TS 23.007 21.6). */
void enb_send(struct simulation *s, struct phone *p, const struct pdn_model *pdn, struct bytes ip)
{
	if (!world_send_on_bearer(s->w, p->context.mag, pdn->s1u_teid, ip))
		procedure_give_up(s, p, "its uplink got an Error Indication");
}
