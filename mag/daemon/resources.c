#include "mag/daemon/resources.h"

#include "mag/session/dns.h"

int resources_claim_gateway(struct magd *magd, const struct gateway_conf *conf, struct error *error)
{
	struct dp_peer peer = {
		.local = conf->local_address,
		.remote = conf->address,
		.mtu = (uint16_t)conf->mtu,
		.through_host = !conf->direct,
		.speaks_gtp = conf->protocol == PROTOCOL_GTP,
	};
	struct transport *transport = peer.speaks_gtp ? magd->gtp_transport : magd->transport;
	struct ipaddr listen_at = conf->local_address;
	int rc;

	/* The route then chooses the source, so answers may come to any address of the family. */
	if (listen_at.family == AF_UNSPEC)
		listen_at = (struct ipaddr){ .family = conf->address.family };
	rc = transport_await(transport, &listen_at, error);
	if (rc < 0)
		return rc;
	return dp_add_peer(magd->dp, &peer, error);
}

static int claim_gateways(struct magd *magd, struct mag_setup *setup, struct error *error)
{
	for (size_t i = 0; i < setup->conf->gateways.count; i++) {
		const struct gateway_conf *conf = &setup->conf->gateways.at[i];
		int peer;

		if (conf->host)
			continue;
		peer = resources_claim_gateway(magd, conf, error);
		if (peer < 0)
			return peer;
		setup->gateway_peer[i] = (uint16_t)peer;
	}
	return 0;
}

static int claim_accesses(struct magd *magd, struct mag_setup *setup, struct error *error)
{
	for (size_t i = 0; i < setup->conf->access.count; i++) {
		const struct access_conf *conf = &setup->conf->access.at[i];
		struct dp_access access = {
			.interface = conf->interface,
			.eogre = conf->eogre,
			.s1u = conf->s11.user_plane,
			.vlans = conf->vlans,
			.isolate = conf->isolate,
		};
		int port = dp_add_access(magd->dp, &access, error);
		int rc = 0;

		if (port < 0)
			return port;
		setup->access_port[i] = (uint16_t)port;
		if (access_is_s11(conf))
			rc = transport_await(magd->gtp_transport, &conf->s11.listen, error);
		if (rc < 0)
			return rc;
	}
	return 0;
}

/* Returns the peer through which the APN's traffic leaves. The host routes the pools to it. */
static int claim_offload(struct magd *magd, const struct apn_offload_conf *conf,
			 struct error *error)
{
	struct prefix pools[2];
	struct dp_network network = {
		.interface = conf->interface,
		.routes = { .at = pools },
		.forbidden = conf->forbidden,
	};

	if (conf->ipv4_pool.len)
		pools[network.routes.count++] = conf->ipv4_pool;
	if (conf->ipv6_pool.len)
		pools[network.routes.count++] = conf->ipv6_pool;
	return dp_add_exit(magd->dp, &network, error);
}

static int claim_offloads(struct magd *magd, struct mag_setup *setup, struct error *error)
{
	for (size_t i = 0; i < setup->conf->apns.count; i++) {
		const struct apn_offload_conf *conf = &setup->conf->apns.at[i].offload;
		int peer;

		if (!conf->interface)
			continue;
		peer = claim_offload(magd, conf, error);
		if (peer < 0)
			return peer;
		setup->offload_peer[i] = (uint16_t)peer;
	}
	return 0;
}

int resources_claim(struct magd *magd, const struct mag_conf *conf, struct mag_setup *setup,
		    struct error *error)
{
	int rc;

	*setup = (struct mag_setup){ .conf = conf };
	dp_begin(magd->dp);
	dp_expect_at_most(magd->dp, conf->limits.station_rate);
	/* A reload keeps the addresses that DNS and PDN-GWs have given. At the start there are
	 * none. */
	if (magd->mag) {
		mag_claim_user_planes(magd->mag);
		mag_claim_named_peers(magd->mag, conf);
	}

	rc = claim_gateways(magd, setup, error);
	if (rc < 0)
		return rc;
	rc = claim_accesses(magd, setup, error);
	if (rc < 0)
		return rc;
	return claim_offloads(magd, setup, error);
}

int resources_listen(struct magd *magd, const struct mag_conf *conf, struct error *error)
{
	int rc = admit_sockets_listen(magd->admit, conf, error);

	if (rc < 0)
		return rc;
	return http_listen(magd, &conf->metrics.listen, error);
}
