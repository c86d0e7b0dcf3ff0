/*
 * Reads a YAML file into C structs, as tables of `struct conf_key` direct. The same tables print
 * the effective configuration and the reference in docs/. conf/mag/schema.c is a full example.
 *
 * Keys are read in the order of their table, whatever the order of the file, so a check or a type
 * can rely on the keys above it. Everything loaded is freed by one conf_free().
 */
#pragma once

#include <stdio.h>

#include "lib/base/endpoint.h"
#include "lib/base/log.h"

#define CONF_FILE_MAX (16U << 20)
#define CONF_DEPTH_MAX 16
#define CONF_VALUE_MAX 4096
#define CONF_REMARKS_MAX 50
#define CONF_NODES_MAX (1U << 21) /* keys and values, with aliases expanded */

/* A load in progress. */
struct conf;
struct conf_key;

/* One value, as text in both directions. */
struct conf_type {
	const char *name; /* for the reference: "duration" */
	/* Fills `field`, or returns conf_refuse(). */
	bool (*read)(struct conf *conf, const struct conf_key *key, const char *text, void *field);
	/* Writes what read() would take. `root` is the whole configuration. */
	void (*show)(FILE *out, const void *root, const struct conf_key *key, const void *field);
	bool is_string; /* the field is a `const char *` */
	/* The key takes a list, read() adds each item to one field, and show() joins them. */
	bool gathers;
	/* For a value whose text does not say all of it. NULL compares the texts. */
	bool (*equal)(const void *field, const void *other_field);
};

/* A keyword for an enum's value. Its first spelling is the one shown. A table ends with { 0 }. */
struct conf_word {
	const char *word;
	int value;
};

/* A key of the file, with one of `type`, `words` and `keys`. A table of them ends with { 0 }. */
struct conf_key {
	const char *name;
	/* CONF_FIELD() or CONF_LIST() sets these. For a list, `size` is that of one item. */
	size_t offset;
	size_t size;

	const struct conf_type *type;
	const struct conf_word *words; /* For an enum. */
	const struct conf_key *keys;   /* For a section. */
	/* Runs once a section is read, and may fill in more. Returns true or conf_fail(). */
	bool (*check)(struct conf *conf, void *section);
	/* Whether the key has a meaning beside the others of its section. If not, it is not
	 * printed. */
	bool (*applies)(const void *section);

	const char *fallback; /* The default, as it would be written. NULL leaves zeros. */
	const char *derived;  /* Or else words that describe the default that a check fills in. */
	bool is_list;
	bool required;	/* A required list needs at least one item. */
	bool optional;	/* If this section is absent, it stays all zeros and is not checked. */
	bool shorthand; /* A bare value in place of the section is this key's value. */
	bool unique;	/* No two items of the enclosing list may have the same value here. */
	bool or_zero;	/* 0 is allowed below `min`, and may be written "off". */
	/* These bound a number, a duration, or the length of a text or prefix. */
	uint32_t min;
	uint32_t max;	       /* 0 allows any that fits the field. */
	uint32_t max_items;    /* Of a list. 0 allows any number. */
	sa_family_t family;    /* Of an address or prefix. 0 allows either. */
	uint16_t default_port; /* Of an endpoint. With 0, the file must give one. */
	/*
	 * Whole sentences for an operator. The only markup is `code` and [a link](page.md#heading).
	 * A required key's help is also its error message when it is missing, so it has no link.
	 * The help of the whole file is lines that each end in a newline, with blank ones between
	 * paragraphs.
	 */
	const char *help;
	const char *example; /* Only for the whole file: a short one, which opens the reference. */
};

/* Whether the file gives a list for this key, however that is stored. */
static inline bool conf_takes_list(const struct conf_key *key)
{
	return key->is_list || (key->type && key->type->gathers);
}

/* The type of an unnamed struct, to serve as `owner` below. */
#define CONF_TYPE_OF(owner, member) __typeof__(((owner *)0)->member)
#define CONF_FIELD(owner, member) \
	.offset = offsetof(owner, member), .size = sizeof(CONF_TYPE_OF(owner, member))
/* For a struct of `at` and a size_t `count`. A single value in the file is a list of one. */
#define CONF_LIST(owner, member)                            \
	.is_list = true, .offset = offsetof(owner, member), \
	.size = sizeof(((owner *)0)->member.at[0])

/* The types. Beside each is the C type that its field must have. */
extern const struct conf_type conf_bool;      /* bool */
extern const struct conf_type conf_number;    /* any unsigned type up to 32 bits; 0x is hex */
extern const struct conf_type conf_duration;  /* uint32_t seconds: 90, 30s, 1h30m, infinite */
extern const struct conf_type conf_millis;    /* uint32_t milliseconds: 300ms, 2s */
extern const struct conf_type conf_rate;      /* uint32_t kbit/s, never 0: 500kbit, 1.5Gbit */
extern const struct conf_type conf_text;      /* const char * */
extern const struct conf_type conf_digits;    /* const char *, leading zeros kept */
extern const struct conf_type conf_path;      /* const char *; relative to the file's folder */
extern const struct conf_type conf_interface; /* const char * */
extern const struct conf_type conf_apn;	      /* const char *, in lower case */
extern const struct conf_type conf_nai;	      /* const char * */
extern const struct conf_type conf_mac;	      /* struct mac, unicast */
extern const struct conf_type conf_ip4;	      /* ip4_t */
extern const struct conf_type conf_ip6;	      /* struct in6_addr */
extern const struct conf_type conf_address;   /* struct ipaddr */
extern const struct conf_type conf_prefix; /* struct prefix; bits beyond the length are refused */
extern const struct conf_type
	conf_router; /* struct prefix: an IPv4 host, and its subnet's length */
extern const struct conf_type conf_endpoint; /* struct endpoint: 192.0.2.1:1813, [::1]:1813 */
/* struct bytes, from the one line of the file that the value names. Only the name is ever shown. */
extern const struct conf_type conf_secret_file;
extern const struct conf_type conf_hex_key_file;
/* Each fills its part of one struct host_params. The lists may mix the two families. */
extern const struct conf_type conf_dns, conf_pcscf, conf_domain;

/* The families for which a pool is set, as an enum pdn_type. It is 0 if neither is. */
unsigned conf_pool_families(const struct prefix *ipv4_pool, const struct prefix *ipv6_pool);

/* NULL if no word has the value. */
const char *conf_word_of(const struct conf_word *words, int value);

extern const struct conf_word conf_log_levels[];   /* enum log_level */
extern const struct conf_word conf_datapaths[];	   /* enum dp_kind */
extern const struct conf_word conf_pdn_types[];	   /* enum pdn_type */
extern const struct conf_word conf_access_types[]; /* enum access_type */

/*
 * `schema` is the section that is the whole file: its `size`, `keys` and `check` are used. On
 * failure, `error` reads "FILE:LINE: key: what is wrong; how to fix it".
 */
int conf_load(const struct conf_key *schema, const char *path, void **root, struct error *error);
/* The same from memory; `path` stands for the file. */
int conf_parse(const struct conf_key *schema, const char *path, struct bytes yaml, void **root,
	       struct error *error);
/* Wipes as it frees. Takes NULL. */
void conf_free(void *root);

/* What a load that succeeded has to say, as whole lines. */
struct conf_remark {
	const struct conf_remark *next;
	bool is_warning; /* of a mistake, which --check fails for */
	char text[];
};

/* Returns the first of them, or NULL. They are freed with the configuration. */
const struct conf_remark *conf_remarks(const void *root);
void conf_log_remarks(const void *root);

/* Whether two configurations say the same, secrets included. */
bool conf_equal(const struct conf_key *schema, const void *root, const void *other_root);

/*
 * `key` reads like "apns[ims].dns". A value that is not set is empty. The two are the same text if
 * only the contents of a file differ.
 */
typedef void conf_change_fn(void *context, const char *key, const char *was, const char *is);
void conf_diff(const struct conf_key *schema, const void *was, const void *is,
	       conf_change_fn *change, void *context);

/* YAML that loads to the same configuration, with every default written out. */
void conf_print(FILE *out, const struct conf_key *schema, const void *root);

/*
 * For checks. `field` is any member, list item or section read so far, such as `apn->ipv4.servers`:
 * the message gets its key and line, or its section's line if the file left it out.
 */
#define conf_fail(conf, field, ...) \
	conf_fail_at(conf, &(field), sizeof(__typeof__(field)), __VA_ARGS__)
/* For a mistake that the daemon can run with. Those beyond CONF_REMARKS_MAX are left out. */
#define conf_warn(conf, field, ...) \
	conf_warn_at(conf, &(field), sizeof(__typeof__(field)), __VA_ARGS__)
/* Whether the file set the field, as opposed to leaving it at its default. */
#define conf_given(conf, field) conf_given_at(conf, &(field), sizeof(__typeof__(field)))

/* The functions behind those macros. conf_fail_at() always returns false. */
bool conf_fail_at(struct conf *conf, const void *field, size_t size, const char *format, ...)
	PRINTF(4, 5);
void conf_warn_at(struct conf *conf, const void *field, size_t size, const char *format, ...)
	PRINTF(4, 5);
/* Adds a remark that is no mistake, such as how many rows a file had. */
void conf_note(struct conf *conf, const char *format, ...) PRINTF(2, 3);
bool conf_given_at(const struct conf *conf, const void *field, size_t size);

/* For types. The message is about the value being read, and follows it: `"10.0.0" is not ...`. */
bool conf_refuse(struct conf *conf, const char *format, ...) PRINTF(2, 3);
/* The path of the file that is being read. */
const char *conf_file(const struct conf *conf);
/* The configuration as far as it has been read. */
void *conf_root(const struct conf *conf);
/* Zeroed, and freed with the configuration. NULL means that the load has failed: return false. */
void *conf_alloc(struct conf *conf, size_t size);
/* Has `object` released with the configuration, or at once if this returns false. */
bool conf_adopt(struct conf *conf, void *object, void (*release)(void *object));

/* The keys of a struct mh_key and of a struct radius_server, for both daemons' tables. */
extern const struct conf_key conf_auth_keys[], conf_radius_server_keys[];
/* The same for a daemon that can look host names up. */
extern const struct conf_key conf_named_radius_server_keys[];
