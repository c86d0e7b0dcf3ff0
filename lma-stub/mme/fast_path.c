/*
 * The first UE's interface and tunnel in lib/tunnel, and so in eBPF, for measuring a Serving GW.
 *
 * A network port is made for a PDN-GW: it has a flow for each address beyond the tunnel. Seen from
 * a UE that is the server's address, so no other host can be reached this way.
 */
#include "lib/tunnel/datapath.h"
#include "lma-stub/mme/mme.h"

static struct datapath *dp;

void fast_path_open(void)
{
	struct dp_options options = { .kind = DP_EBPF, .max_flows = 1, .instance = mme.plan.tun };
	struct error error;

	if (dp_new(mme.loop, &options, &dp, &error) < 0)
		die("%s", error.text);
	dp_set_teid_secret(dp, mme.teid_secret);
}

void fast_path_close(void)
{
	dp_free(dp);
}

const char *fast_path_follow_ue(void)
{
	static struct error error;
	const struct ue *ue = &mme.ues[0];
	struct prefix own = { .addr = ipaddr_v4(ue->paa.ipv4), .len = 32 };
	struct prefix server = { .addr = mme.plan.server, .len = 32 };
	struct dp_network network = { .interface = mme.plan.tun,
				      .addresses = { .at = &own, .count = 1 },
				      .routes = { .at = &server, .count = 1 } };
	struct dp_peer sgw = { .local = ue->enb,
			       .remote = ue->user_plane,
			       .local_is_its_choice = true,
			       .speaks_gtp = true };
	struct dp_flow flow = { .rx_key = ue_tunnel_key(ue),
				.tx_key = ue->uplink_teid,
				.encap = DP_GTP,
				.ipv4 = mme.plan.server.v4 };
	int peer;
	int port;
	int rc;

	if (!ue->paa.ipv4)
		return "--fast-path needs an IPv4 address";
	dp_begin(dp);
	peer = dp_add_peer(dp, &sgw, &error);
	if (peer < 0)
		return error.text;
	port = dp_add_network(dp, &network, &error);
	if (port < 0)
		return error.text;
	flow.peer = (uint16_t)peer;
	flow.link.port = (uint16_t)port;
	rc = dp_flow_set(dp, &flow);
	if (rc < 0)
		return strerror(-rc);
	dp_settle(dp);
	return NULL;
}
