/*
 * The saved forms of a station, a connection and a login, and their encoding in the store.
 *
 * Later releases must read every format that was ever written, so a change to the encoding needs a
 * new STORE_FORMAT and a case in tests/unit/saved.c. A decoded record borrows its texts.
 */
#pragma once

#include "mag/session/model.h"

/*
 * The optional parts that a station's record has. Format 1 has none. The flags share an octet with
 * the number of connections. The first three parts end each connection's record.
 */
enum record_part {
	RECORD_USAGE = 0x80,
	RECORD_ADVERTS = 0x40,
	RECORD_SOURCE = 0x20,
	RECORD_AP_TUNNEL = 0x10,
	RECORD_PARTS = 0xf0,
};

/* How far a record's profile goes. Each form has all of the one before it. */
enum record_profile {
	RECORD_NO_PROFILE,
	RECORD_PROFILE_1, /* of format 1 */
	RECORD_PROFILE_2,
	RECORD_PROFILE_WITH_IMSI, /* These two came with format 3. */
	RECORD_PROFILE_WITH_RATE,
};

/* The shortest form that holds all of it. */
enum record_profile record_form_of(const struct profile *profile);

/* It is part of a station's record if an MME has admitted that, which format 3 has brought. */
struct ue_record {
	uint64_t teid_secret;
	struct ipaddr mme, listen, user_plane;
	uint32_t rx_teid, tx_teid;
	bool knows_recovery;
	uint8_t recovery; /* the restart counter of the MME that has it */
};

/* It ends the record of a UE's connection. */
struct s1_record {
	uint8_t ebi, qci, priority;
	bool may_preempt, may_be_preempted;
	struct dp_rate ambr;
	struct dp_enb enb;
};

/* The records of its connections follow it. */
struct station_record {
	struct mac mac;
	uint8_t admission;
	uint8_t connections;
	uint8_t parts;	     /* enum record_part */
	uint8_t has_profile; /* enum record_profile */
	uint8_t device;
	const char *nai, *access;
	struct dp_link link;
	uint32_t since_s;
	uint64_t leaves_ms;
	struct profile profile;

	/* The access plug-in's. */
	struct in6_addr address6;
	ip4_t lost_ipv4;
	struct ue_record ue;
};

#define BEARER_FILTERS_LEN_MAX 255 /* which is the longest template (TS 24.008 10.5.6.12) */

struct bearer_record {
	uint8_t ebi; /* 0 if there is no such bearer */
	uint8_t qci;
	uint32_t tx_teid;
	struct bytes filters; /* one after another, as in a template */
};

/* It follows a connection's record, from format 3 on, if the grant's tunnel is GTP-U. */
struct gtp_record {
	uint64_t teid_secret;
	struct ipaddr control_plane, user_plane;
	uint64_t imsi;	       /* its digits as a number, with a 1 in front */
	uint32_t control_teid; /* the PDN-GW's */
	uint8_t control_use;   /* which of ours it has, as in lib/tunnel/teid.h */
	uint8_t ebi, qci;
	ip4_t ipv4; /* which the session keeps when the station gives it back */
	uint32_t ambr_up_kbps, ambr_down_kbps;
	/* Each has its place, since our TEID for it depends on that. */
	struct bearer_record dedicated[DP_DEDICATED_BEARERS_MAX];
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): one at a time is on the stack */
struct connection_record {
	uint8_t parts; /* enum record_part: those that it needs or, once decoded, has */
	bool is_of_ue;
	const char *apn;
	struct ipaddr gateway;	  /* AF_UNSPEC for an offloaded connection */
	const char *gateway_name; /* finds the gateway again if its address comes from DNS */
	uint32_t key;
	uint32_t since_s;
	uint8_t access_type, adding, releasing;
	bool defers_ipv4, by_operator;
	bool has_foreign_grant; /* saved only with GTP */
	struct grant grant;
	int64_t expires_wall_ms; /* only decoding fills this in */
	struct host_params params;
	struct dp_usage usage;

	/* The anchor's: our address as the PDN-GW knows it, or AF_UNSPEC if that is in doubt. */
	struct ipaddr source;
	struct gtp_record gtp;

	/* The access plug-in's. mag/access/link/link.h explains them. */
	uint64_t lease4_end_ms, lease6_end_ms;
	uint32_t client4, client6;
	uint32_t xid4, xid6;
	uint8_t named;
	bool told_ipv6_only;
	struct bytes mirror4, mirror6;
	struct host_params advertised, outdated;
	struct s1_record s1;
};

struct login_record {
	struct mac mac;
	uint64_t until_ms;
	bool revoked;
	const char *nai;
	struct profile profile;
};

static inline enum access_kind record_access_kind(const struct station_record *record)
{
	return record->admission == ADMISSION_MME ? ACCESS_S11 : ACCESS_WLAN;
}

static inline enum protocol record_protocol(const struct connection_record *record)
{
	return record->grant.encap == DP_GTP ? PROTOCOL_GTP : PROTOCOL_PMIP;
}

/* Exactly one of `writer` and `reader` is set, and its `bad` tells of any failure. */
struct record_codec {
	struct wr *writer;
	struct rd *reader;
	struct instant now;
};

/* Each of these writes the record or fills it in. To be filled in, it must be all zeros. */
void record_code_station(struct record_codec *codec, struct station_record *record);
/* The record's `parts` and `is_of_ue` must be set as its station has them. */
void record_code_connection(struct record_codec *codec, struct connection_record *record);
void record_code_login(struct record_codec *codec, struct login_record *record);

/* A store may be damaged. These say whether decoded values are within their ranges. */
bool station_record_is_valid(const struct station_record *record);
bool connection_record_is_valid(const struct connection_record *record);
bool login_record_is_valid(const struct login_record *record);
