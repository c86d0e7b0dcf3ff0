/* The stored forms of a station and a login. Every later release must read these very bytes. */
#include "mag/session/saved.h"

#include "mag/access/link/link.h"
#include "tests/unit/unit.h"
#include "tests/world/world.h"

/* clang-format off */
static const uint8_t format_1[] = {
	2, 0, 0, 0, 0, 1,                         /* MAC */
	3, 1,                                     /* by RADIUS; one connection */
	0, 4, 'a', '@', 'b', 0,                   /* NAI */
	0, 6, 'w', 'l', 'a', 'n', '0', 0,         /* access */
	0, 10, 0,                                 /* VLAN; no access point */
	0xfe, 0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, /* an address of its own */
	0x65, 0x53, 0xf0, 0x00,                   /* since */
	1,                                        /* a profile follows */
	0, 0, 0, 0, 1, 3, 0,                      /* no APN; three flags; families; no LMA */
	0, 0, 0, 0,                               /* no static address */
	0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
	0, 0, 0, 0, 0, 0,                         /* no Session-Timeout */
	0, 2, 's', 0, 0, 0, 0, 2, 'o', 0, 0, 2, 'i', 0, /* SSID, AP name, origin, session id */

	0, 9, 'i', 'n', 't', 'e', 'r', 'n', 'e', 't', 0,
	6, 0x20, 1, 0x0d, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 3, /* gateway */
	0x01, 0x8b, 0xd0, 0x1c, 0x56, 0x80,       /* expires an hour after the world begins */
	0x01, 0x8b, 0xcf, 0xee, 0x8f, 0xc0,       /* its DHCPv4 lease, ten minutes after */
	0, 0, 0, 0, 0, 0,
	0x11, 0, 0, 5, 0, 0, 0x22, 0x22,          /* downlink and uplink key */
	0x65, 0x53, 0xf0, 0x00, 0, 0, 0x0e, 0x10, /* since; lifetime */
	0, 0, 0x12, 0x67,                         /* charging id */
	0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 9, 0, 0, 0, 0, /* DHCP clients and transactions */
	16, 64, 3, 0, 0, 4, 0, 0, 0,              /* lengths, families, named, GRE, WLAN... */
	10, 45, 0, 7, 10, 45, 0, 1,               /* address and router */
	0x20, 1, 0x0d, 0xb8, 1, 0, 0, 7, 0, 0, 0, 0, 0, 0, 0, 5,
	0xfe, 0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2,
	0, 1, 0,                                  /* deferred, served by magd, by the operator */
	0, 4, 9, 9, 9, 9, 0, 0, 0, 0, 0, 0,       /* DNS and P-CSCF */
	0, 1, 0x20, 0, 0,                         /* 3GPP-Service options */
	0, 1, 0, 0x05, 0x78,                      /* domain; MTU */
};

#define PROFILE_MARK_AT 45 /* where format 1 says that a profile follows */
#define PROFILE_END_AT 93

/* Format 2 has a 2 at that mark, and these two behind format 1's profile. */
static const uint8_t format_2_profile[] = {
	1, 0,                                     /* the AAA server vouched; not superseded */
	0, 2, 'n', 0, 0, 2, 'k', 0,               /* login name, key id */
	0x01, 0x8b, 0xcf, 0xe5, 0x6b, 0xe8,       /* contested until a second after the world begins */
	0x01, 0x8b, 0xcf, 0xe5, 0x64, 0x18,       /* began a second before it */
	0, 0, 0, 3,                               /* hostapd had opened the port three times */
	0x01, 0x8b, 0xd0, 0x1c, 0x56, 0x80,       /* vouched for an hour */
	0, 2, 'u', 0, 0, 2, 'c', 0,               /* User-Name, Calling-Station-Id */
	4, 10, 1, 1, 1,                           /* NAS address */
	0, 0, 0, 0, 0, 0,                         /* no Accept waits for its Start */
	0x01, 0x8b, 0xcf, 0xe5, 0x68, 0x00,       /* reported as it begins */
	0, 0, 0, 7, 0, 0, 0, 9, 0, 0, 0, 2,       /* start, event and session time, by the NAS */
	0, 2, 'r', 0, 0, 2, 'j', 0, 1,            /* a rival attachment that may be the later */
	0, 3, 25, 3, 'g',                         /* a Class for accounting */
};

static const uint8_t format_2_station[] = {
	1,                                        /* the subscriber's second device */
	0x01, 0x8b, 0xcf, 0xe5, 0x6f, 0xd0,       /* its roam_grace ends in two seconds */
	10, 46, 0, 9,                             /* an address that was taken from it */
};

/* With 0x80 added to the number of connections, each ends with its counts. */
#define CONNECTION_COUNT_AT 7
static const uint8_t format_2_usage[] = {
	0, 0, 0, 0, 0, 0, 0, 21,                  /* packets up */
	0, 0, 0, 1, 0, 0, 0, 2,                   /* bytes up */
	0, 0, 0, 0, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0, 0, 4, /* the same down */
};

/* With 0x20 added to it, each ends with our address as its PDN-GW knows it, and that one's name. */
static const uint8_t format_2_source[] = {
	6, 0x20, 0x01, 0x0d, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1,
	0, 4, 'p', 'g', 'w', 0,
};

/* A login is this, and then the same two parts of a profile. */
static const uint8_t format_2_login[] = {
	2, 0, 0, 0, 0, 9,                         /* MAC */
	0x01, 0x8b, 0xd0, 0x1c, 0x56, 0x80,       /* remembered for an hour */
	0,                                        /* not revoked */
	0, 4, 'c', '@', 'd', 0,                   /* NAI */
};

/* Format 3 has a 3 at the profile's mark if this follows format 2's fields. It ends a login too. */
static const uint8_t format_3_imsi[] = { 0, 8, '0', '0', '1', '0', '1', '4', '2', 0 };

/* With a 4 for the tunnel's kind and no expiry, a connection ends with its GTP session. */
#define EXPIRY_AT 28 /* from the start of the connection */
#define TUNNEL_KIND_AT 86
static const uint8_t format_3_gtp[] = {
	0,                                        /* the grant is this gateway's own */
	0x19, 0x18, 0x11, 0x10, 9, 8, 1, 0,       /* the secret of our TEIDs */
	6, 0x20, 1, 0x0d, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 7, /* control plane */
	6, 0x20, 1, 0x0d, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 3, /* user plane */
	0, 0, 0, 0, 0, 0x98, 0xbe, 0x1e,          /* the IMSI, as 10010142 */
	0, 0, 0xc0, 1, 12,                        /* the PDN-GW's control TEID; the use of ours */
	5, 9,                                     /* EBI and QCI */
	10, 45, 0, 7,                             /* the session's IPv4 address */
	0, 0, 0x07, 0xd0, 0, 0, 0x23, 0x28,       /* AMBR up and down */
	0,                                        /* no bearer in the first place */
	15, 1, 0, 0, 0, 0xb1,                     /* EBI, QCI and the PDN-GW's TEID */
	0, 6, 0x20, 1, 3, 0x50, 0x13, 0xc4,       /* an uplink filter for the remote port 5060 */
	0, 0, 0, 0, 0, 0, 0, 0,
};
/* clang-format on */

static void put_profile_1(struct wr *w)
{
	wr_copy(w, format_1 + PROFILE_MARK_AT + 1, PROFILE_END_AT - PROFILE_MARK_AT - 1);
}

static void put_format_2(struct wr *w, struct bytes profile_2, struct bytes station_2)
{
	wr_copy(w, format_1, PROFILE_MARK_AT);
	wr_u8(w, 2);
	put_profile_1(w);
	wr_bytes(w, profile_2);
	wr_bytes(w, station_2);
	wr_copy(w, format_1 + PROFILE_END_AT, sizeof(format_1) - PROFILE_END_AT);
}

TEST(format_1_is_read_whole_and_written_as_format_2)
{
	struct world *w = world_new(1, (struct world_terms){ 0 });
	struct mag *mag = w->nodes[0].mag;
	const struct connection *c;
	static const uint8_t nothing[64];
	uint8_t record[SAVED_MAX], migrated[SAVED_MAX];
	struct wr again = WR_OF(record);
	struct wr expected = WR_OF(migrated);

	assert_int_equal(mag_restore_station(mag, 7, bytes_of(format_1, sizeof(format_1))), 1);
	mag_restored(mag);
	c = mag_find_connection(mag, 0x11000005);
	assert_string_equal(c->station->nai, "a@b");
	assert_string_equal(c->station->profile->session_id, "i");
	assert_int_equal(c->grant.expires_ms - w->now.ms, 3600000);
	assert_int_equal(link_connection(c)->lease4_end_ms - w->now.ms, 600000);
	assert_int_equal(connection_params(c).dns4.at[0], an_ip4("9.9.9.9"));
	assert_int_equal(world_flow(w, 0, 0x11000005)->ipv4, an_ip4("10.45.0.7"));
	assert_int_equal(world_flow(w, 0, 0x11000005)->link.vlan, 10);
	assert_true(mag_save_station(mag, c->station, &again));
	put_format_2(&expected, bytes_of(nothing, sizeof(nothing)),
		     bytes_of(nothing, sizeof(format_2_station)));
	migrated[CONNECTION_COUNT_AT] |= 0x20;
	wr_copy(&expected, format_2_source, sizeof(format_2_source));
	assert_bytes_equal(wr_written(&again), wr_written(&expected));
	world_free(w);
}

static void assert_profile_2(const struct world *w, const struct profile *p)
{
	assert_int_equal(p->proof, PROOF_AAA);
	assert_string_equal(p->login_name, "n");
	assert_string_equal(p->key_ids, "k");
	assert_int_equal(p->contested_until_ms, w->now.ms + 1000);
	assert_int_equal(p->began_ms, w->now.ms - 1000);
	assert_int_equal(p->vouched_until_ms, w->now.ms + 3600000);
	assert_string_equal(p->calling_station, "c");
	assert_int_equal(p->nas_address.v4, an_ip4("10.1.1.1"));
	assert_int_equal(p->session_time_s, 2);
	assert_string_equal(p->rival_session_id, "j");
	assert_bytes_equal(p->echoed, bytes_str("\31\3g"));
}

TEST(format_2_is_read_whole_and_written_the_same)
{
	struct world *w = world_new(1, (struct world_terms){ 0 });
	uint8_t stored[2][SAVED_MAX], saved[2][SAVED_MAX];
	struct wr station = WR_OF(stored[0]), login = WR_OF(stored[1]);
	struct wr station_again = WR_OF(saved[0]), login_again = WR_OF(saved[1]);
	struct mag *mag = w->nodes[0].mag;
	struct login recalled;

	put_format_2(&station, bytes_of(format_2_profile, sizeof(format_2_profile)),
		     bytes_of(format_2_station, sizeof(format_2_station)));
	stored[0][CONNECTION_COUNT_AT] |= 0x80 | 0x20;
	wr_copy(&station, format_2_usage, sizeof(format_2_usage));
	wr_copy(&station, format_2_source, sizeof(format_2_source));
	wr_copy(&login, format_2_login, sizeof(format_2_login));
	put_profile_1(&login);
	wr_copy(&login, format_2_profile, sizeof(format_2_profile));
	assert_int_equal(mag_restore_station(mag, 7, wr_written(&station)), 1);
	assert_true(mag_restore_login(mag, 3, wr_written(&login)));
	mag_restored(mag);

	assert_profile_2(w, mag_station_at(mag, 7)->profile);
	assert_int_equal(mag_station_at(mag, 7)->device, 1);
	assert_int_equal(mag_usage(mag, mag_station_at(mag, 7)->connections).up_bytes, 0x100000002);
	assert_int_equal(mag_station_at(mag, 7)->leaves_ms, w->now.ms + 2000);
	assert_true(mag_recall(mag, world_mac(9), &recalled));
	assert_string_equal(recalled.nai, "c@d");
	assert_profile_2(w, recalled.profile);
	assert_true(mag_save_station(mag, mag_station_at(mag, 7), &station_again));
	assert_bytes_equal(wr_written(&station_again), wr_written(&station));
	assert_true(mag_save_login(mag, 3, &login_again));
	assert_bytes_equal(wr_written(&login_again), wr_written(&login));

	world_run(w, 3600000);
	assert_false(mag_recall(mag, world_mac(9), &recalled));
	world_free(w);
}

static void put_format_3(struct wr *w)
{
	uint8_t *connection;

	wr_copy(w, format_1, PROFILE_MARK_AT);
	wr_u8(w, 3);
	put_profile_1(w);
	wr_copy(w, format_2_profile, sizeof(format_2_profile));
	wr_copy(w, format_2_station, sizeof(format_2_station));
	wr_copy(w, format_3_imsi, sizeof(format_3_imsi));
	connection = w->start + w->len;
	wr_copy(w, format_1 + PROFILE_END_AT, sizeof(format_1) - PROFILE_END_AT);
	memset(connection + EXPIRY_AT, 0, 6);
	connection[TUNNEL_KIND_AT] = 4;
	w->start[CONNECTION_COUNT_AT] |= 0x20;
	wr_copy(w, format_2_source, sizeof(format_2_source));
	wr_copy(w, format_3_gtp, sizeof(format_3_gtp));
}

static struct world *a_gtp_world(void)
{
	static const char yaml[] =
		"max_sessions: 16\n"
		"access: [{interface: wlan0, admit: listed, stations: "
		"[{mac: '02:00:00:00:00:09', imsi: '001019'}]}]\n"
		"gateways: [{name: pgw, address: '2001:db8::3', protocol: gtp}]\n"
		"apns: [{name: internet, gateways: pgw}]\n";

	return world_new(1, (struct world_terms){ .mag_yaml = yaml });
}

TEST(format_3_is_read_whole_and_written_the_same)
{
	struct world *w = a_gtp_world();
	uint8_t stored[2][SAVED_MAX], saved[2][SAVED_MAX];
	struct wr station = WR_OF(stored[0]), login = WR_OF(stored[1]);
	struct wr station_again = WR_OF(saved[0]), login_again = WR_OF(saved[1]);
	struct mag *mag = w->nodes[0].mag;
	struct gtp_status status;
	struct login recalled;

	put_format_3(&station);
	wr_copy(&login, format_2_login, sizeof(format_2_login));
	put_profile_1(&login);
	wr_copy(&login, format_2_profile, sizeof(format_2_profile));
	wr_copy(&login, format_3_imsi, sizeof(format_3_imsi));
	assert_int_equal(mag_restore_station(mag, 7, wr_written(&station)), 1);
	assert_true(mag_restore_login(mag, 3, wr_written(&login)));
	mag_restored(mag);

	assert_string_equal(station_imsi(mag_station_at(mag, 7)).s, "0010142");
	assert_true(connection_gtp_status(mag, mag_station_at(mag, 7)->connections, &status));
	assert_string_equal(ipaddr_text(&status.control_plane).s, "2001:db8::7");
	assert_int_equal(status.tx_control_teid, 0xc001);
	assert_int_equal(status.ambr_down_kbps, 9000);
	assert_int_equal(status.bearers[0].tx_teid, 0x2222);
	assert_int_equal(status.bearers[1].ebi, 15);
	assert_int_equal(status.bearers[1].tx_teid, 0xb1);
	assert_int_equal(status.bearers[1].filters, 1);
	assert_true(mag_recall(mag, world_mac(9), &recalled));
	assert_string_equal(recalled.profile->imsi, "0010142");
	assert_true(mag_save_station(mag, mag_station_at(mag, 7), &station_again));
	assert_bytes_equal(wr_written(&station_again), wr_written(&station));
	assert_true(mag_save_login(mag, 3, &login_again));
	assert_bytes_equal(wr_written(&login_again), wr_written(&login));
	world_free(w);
}

TEST(a_cut_or_expired_record_gives_no_connection)
{
	struct world *w = world_new(1, (struct world_terms){ 0 });

	for (size_t len = 0; len <= sizeof(format_1); len++) {
		world_run(w, len == sizeof(format_1) ? 3600001 : 0);
		world_restart_mag(w, 0, false);
		assert_true(mag_restore_station(w->nodes[0].mag, 0, bytes_of(format_1, len)) <= 0);
	}
	world_free(w);
}

int main(void)
{
	RUN_TESTS(CASE(format_1_is_read_whole_and_written_as_format_2),
		  CASE(format_2_is_read_whole_and_written_the_same),
		  CASE(format_3_is_read_whole_and_written_the_same),
		  CASE(a_cut_or_expired_record_gives_no_connection));
}
