/* Starting, crashing and reloading the gateways and the PDN-GW. */
#include <stdlib.h>

#include "tests/world/parts.h"

void *daemons_load(const struct conf_key *schema, const char *yaml)
{
	struct error error;
	void *conf = NULL;

	if (conf_parse(schema, "world.yaml", bytes_str(yaml), &conf, &error) < 0)
		fprintf(stderr, "%s\n", error.text);
	return world_must(conf);
}

/* An entry's number in the datapath is its place in its list, but a GTP gateway has its alias. */
static struct mag_setup setup_of(const struct mag_conf *conf)
{
	struct mag_setup setup = { .conf = conf };

	for (size_t i = 0; i < conf->access.count; i++)
		setup.access_port[i] = (uint16_t)i;
	for (size_t i = 0; i < conf->gateways.count; i++) {
		bool is_gtp = conf->gateways.at[i].protocol == PROTOCOL_GTP;

		setup.gateway_peer[i] = is_gtp ? WORLD_GTP_ALIAS : (uint16_t)i;
	}
	for (size_t i = 0; i < conf->apns.count; i++)
		if (conf->apns.at[i].offload.interface)
			setup.offload_peer[i] = WORLD_EXIT;
	return setup;
}

static uint32_t configured_gtp_peers(const struct mag_conf *conf)
{
	FOR_EACH(gateway, conf->gateways)
		if (gateway->protocol == PROTOCOL_GTP && !gateway->host)
			return 1U << WORLD_GTP_ALIAS;
	return 0;
}

/* Another for each start of each node. It leaves the world's own random numbers as they are. */
static uint64_t new_teid_secret(struct node *node)
{
	uint64_t index = (uint64_t)(node - node->world->nodes);

	node->starts++;
	return rng_next(&(struct rng){ .state = index << 32 | node->starts });
}

static void on_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct node *node = CONTAINER_OF(observer, struct node, observer);
	struct world *w = node->world;

	world_count_work(w);
	digest_event(w, event);
	saved_note_event(&node->saved, node->mag, event);
	if (w->on_event)
		w->on_event(w, (unsigned)(node - w->nodes), event);
}

static void on_login(struct mag_observer *observer, uint32_t slot)
{
	struct node *node = CONTAINER_OF(observer, struct node, observer);

	world_count_work(node->world);
	saved_note_login(&node->saved, slot);
}

static void on_message(struct mag_observer *observer, const struct mag_message *message)
{
	struct node *node = CONTAINER_OF(observer, struct node, observer);
	struct world *w = node->world;

	world_count_work(w);
	digest_message(w, message);
	if (w->on_message)
		w->on_message(w, index_of(node), message);
}

/* Its flows stay, as they do in the kernel. */
void world_crash_mag(struct world *w, unsigned index)
{
	struct node *node = &w->nodes[index];

	saved_write(node);
	digest_counters(w, node->mag);
	mag_free(node->mag);
	node->mag = NULL;
	node->saved.is_behind = false;
}

void world_start_mag(struct world *w, unsigned index, bool keep)
{
	struct node *node = &w->nodes[index];
	struct mag_setup setup = setup_of(w->mag_conf);
	struct mag_io io = network_mag_io(node);
	struct dns_io dns_io = network_dns_io(node);
	bool state_lost = !keep && node->restarts > 0;

	world_begin_input(w);
	for (size_t slot = 0; slot < WORLD_FLOWS; slot++)
		node->earlier_keys[slot] = node->flows[slot].rx_key;
	memset(node->flows, 0, sizeof(node->flows));
	node->mag = world_must(mag_new(&setup, &io, rng_next(&w->rng)));
	node->observer = (struct mag_observer){ .event = on_event,
						.login = on_login,
						.message = on_message };
	mag_set_time(node->mag, w->now);
	mag_set_teid_secret(node->mag, new_teid_secret(node));
	node->named_peers = 0;
	node->gtp_peers = configured_gtp_peers(w->mag_conf);
	mag_use_dns(node->mag, &dns_io);
	if (w->on_mag_created)
		w->on_mag_created(w, index);
	if (keep) {
		saved_restore(&node->saved, node->mag);
	} else {
		saved_clear(&node->saved);
		node->restarts++;
	}
	memset(node->earlier_keys, 0, sizeof(node->earlier_keys));
	mag_observe(node->mag, &node->observer);
	mag_set_restart_counter(node->mag, node->restarts, state_lost);
}

void world_restart_mag(struct world *w, unsigned index, bool keep)
{
	world_crash_mag(w, index);
	world_start_mag(w, index, keep);
}

void world_restart_lma(struct world *w)
{
	struct node *node = &w->nodes[WORLD_LMA];
	struct lma_io io = network_lma_io(node);
	struct lma_setup setup = { .conf = w->lma_conf,
				   .restart_counter = ++node->restarts,
				   .seed = rng_next(&w->rng),
				   .teid_secret = new_teid_secret(node) };

	for (size_t i = 0; i < w->lma_conf->apns.count; i++)
		setup.apn_port[i] = (uint16_t)i;
	lma_free(w->lma);
	memset(node->flows, 0, sizeof(node->flows));
	node->gtp_peers = 0;
	teid_cipher_init(&node->cipher, setup.teid_secret);
	w->lma = world_must(lma_new(&setup, &io));
	lma_set_time(w->lma, w->now);
	lma_set_faults(w->lma, w->lma_conf->faults);
}

uint64_t world_counter(const struct world *w, unsigned index, const char *name)
{
	struct counter_set counters = mag_counters(w->nodes[index].mag);

	for (size_t i = 0; i < counters.count; i++)
		if (strcmp(counters.info[i].name, name) == 0)
			return counters.values[i];
	abort();
}

bool world_reload(struct world *w, const char *yaml)
{
	struct mag_setup setup;

	if (w->previous_conf)
		return false;
	w->previous_conf = w->mag_conf;
	w->mag_conf = daemons_load(&mag_schema, yaml);
	setup = setup_of(w->mag_conf);
	for (unsigned i = 0; i < WORLD_MAGS; i++) {
		world_begin_input(w);
		w->nodes[i].gtp_peers = configured_gtp_peers(w->mag_conf);
		if (w->nodes[i].mag && mag_reload(w->nodes[i].mag, &setup) < 0)
			abort();
	}
	return true;
}

void daemons_finish_reload(struct world *w)
{
	if (!w->previous_conf)
		return;
	for (unsigned i = 0; i < WORLD_MAGS; i++)
		if (w->nodes[i].mag && mag_is_reloading(w->nodes[i].mag))
			return;
	conf_free(w->previous_conf);
	w->previous_conf = NULL;
}
