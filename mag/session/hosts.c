/* When each name is looked up, and what was last heard of it. */
#include "mag/session/private.h"

/* A TTL of 0 must not mean asking without pause, nor one of days that a change goes unseen. */
#define REFRESH_MIN_S 2
#define REFRESH_MAX_S 300
#define RETRY_DOUBLINGS_MAX 4 /* from 1 s to 16 s */
#define RELEASE_CHECK_MS 1000

const struct dns_host *host_find(const struct mag *mag, const char *name)
{
	for (const struct dns_host *host = mag->dns.hosts; host < mag->dns.hosts + MAG_HOSTS_MAX;
	     host++)
		if (strcmp(host->name, name) == 0)
			return host;
	return NULL;
}

/* With an empty `name`, a free place. */
static struct dns_host *host_to_change(struct mag *mag, const char *name)
{
	const struct dns_host *host = host_find(mag, name);

	return host ? &mag->dns.hosts[host - mag->dns.hosts] : NULL;
}

bool host_has(const struct dns_host *host, const struct ipaddr *address)
{
	for (size_t i = 0; i < host->count; i++)
		if (ipaddr_equal(&host->addresses[i], address))
			return true;
	return false;
}

const struct ipaddr *host_first(const struct dns_host *host, sa_family_t family)
{
	sa_family_t wanted = family ? family : host->preferred_family;

	for (size_t i = 0; i < host->count; i++)
		if (host->addresses[i].family == wanted)
			return &host->addresses[i];
	/* The preferred family may have found no room among the addresses that are kept. */
	if (!family && host->count > 0)
		return &host->addresses[0];
	return NULL;
}

static void on_timer(void *context, struct timer *timer);

static void arm(struct mag *mag)
{
	uint64_t at_ms = named_release_former(mag) ? mag->now.ms + RELEASE_CHECK_MS : TIME_NEVER;

	for (const struct dns_host *host = mag->dns.hosts; host < mag->dns.hosts + MAG_HOSTS_MAX;
	     host++)
		if (host->name[0])
			at_ms = MIN(at_ms, host->due_ms);
	if (at_ms == TIME_NEVER || !mag->dns.io.look_up)
		timer_stop(&mag->timers, &mag->dns.timer);
	else
		timer_set(&mag->timers, &mag->dns.timer, at_ms, on_timer);
}

static void note_failure(struct mag *mag, struct dns_host *host, const char *fault)
{
	bool is_news = !host->fault || strcmp(host->fault, fault) != 0;
	struct error why;

	host->fault = fault;
	host->due_ms = mag->now.ms + (1000U << MIN(host->failures, RETRY_DOUBLINGS_MAX));
	host->failures++;
	mag->counters[CTR_dns_failures]++;
	if (is_news && mag_host_fault(mag, host->name, &why))
		log_warning("%s", why.text);
}

static void on_timer(void *context, struct timer *timer UNUSED)
{
	struct mag *mag = context;

	for (struct dns_host *host = mag->dns.hosts; host < mag->dns.hosts + MAG_HOSTS_MAX;
	     host++) {
		if (!host->name[0] || host->due_ms > mag->now.ms)
			continue;
		host->due_ms = TIME_NEVER;
		mag->counters[CTR_dns_lookups]++;
		if (mag->dns.io.look_up(mag->dns.io.context, host->name))
			continue;
		note_failure(mag, host, "the resolver cannot be started");
		named_follow(mag);
	}
	arm(mag);
}

static bool is_lower(const struct ipaddr *a, const struct ipaddr *b)
{
	if (a->family != b->family)
		return a->family == AF_INET;
	return memcmp(&a->v6, &b->v6, ipaddr_bytes(a).len) < 0;
}

/* Sorted, so that a server which rotates its answer changes nothing, and every magd picks alike. */
static void insert_sorted(struct dns_host *host, const struct ipaddr *address)
{
	size_t at = 0;

	while (at < host->count && is_lower(&host->addresses[at], address))
		at++;
	if (at == HOST_ADDRESSES_MAX || host_has(host, address))
		return;
	host->count = MIN(host->count + 1, HOST_ADDRESSES_MAX);
	memmove(&host->addresses[at + 1], &host->addresses[at],
		(host->count - 1 - at) * sizeof(*address));
	host->addresses[at] = *address;
}

/* False if it has none that packets can go to. A filtering resolver answers with 0.0.0.0. */
static bool take_addresses(struct dns_host *host, const struct dns_answer *answer)
{
	bool has_any = false;

	for (size_t i = 0; i < answer->count; i++) {
		if (!ipaddr_is_peer(&answer->addresses[i]))
			continue;
		if (!has_any) {
			host->count = 0;
			host->preferred_family = answer->addresses[i].family;
		}
		has_any = true;
		insert_sorted(host, &answer->addresses[i]);
	}
	return has_any;
}

static void note_success(struct mag *mag, struct dns_host *host, uint32_t ttl_s)
{
	if (host->fault)
		log_info("%s resolves again", host->name);
	host->fault = NULL;
	host->failures = 0;
	host->due_ms = mag->now.ms + MAX(REFRESH_MIN_S, MIN(ttl_s, REFRESH_MAX_S)) * 1000ULL;
	if (host_has(host, &host->for_radius))
		return;
	host->for_radius_before = host->for_radius;
	host->for_radius = *host_first(host, AF_UNSPEC);
}

void mag_dns_answer(struct mag *mag, const struct dns_answer *answer)
{
	struct dns_host *host = answer->host[0] ? host_to_change(mag, answer->host) : NULL;

	if (!host) /* a reload has removed it meanwhile */
		return;
	if (answer->fault)
		note_failure(mag, host, answer->fault);
	else if (!take_addresses(host, answer))
		note_failure(mag, host, "its address is not that of a host");
	else
		note_success(mag, host, answer->ttl_s);
	named_follow(mag);
	arm(mag);
}

void hosts_reload(struct mag *mag)
{
	const char *names[MAG_HOSTS_MAX];
	size_t count = mag_conf_hosts(mag->conf, names);

	for (struct dns_host *host = mag->dns.hosts; host < mag->dns.hosts + MAG_HOSTS_MAX;
	     host++) {
		bool is_wanted = false;

		for (size_t i = 0; i < count; i++)
			if (strcmp(host->name, names[i]) == 0)
				is_wanted = true;
		if (host->name[0] && !is_wanted)
			*host = (struct dns_host){ 0 };
		else if (is_wanted && host->due_ms != TIME_NEVER)
			host->due_ms = 0;
	}
	for (size_t i = 0; i < count; i++)
		if (!host_find(mag, names[i]))
			text_copy(host_to_change(mag, "")->name, HOST_NAME_LEN_MAX + 1,
				  bytes_str(names[i]));
	arm(mag);
}

void mag_use_dns(struct mag *mag, const struct dns_io *io)
{
	mag->dns.io = *io;
	arm(mag);
}

struct ipaddr mag_host_address(const struct mag *mag, const char *name)
{
	const struct dns_host *host = host_find(mag, name);

	return host ? host->for_radius : (struct ipaddr){ .family = AF_UNSPEC };
}

bool mag_host_had_address(const struct mag *mag, const char *name, const struct ipaddr *address)
{
	const struct dns_host *host = host_find(mag, name);

	return host && address->family &&
	       (ipaddr_equal(&host->for_radius, address) ||
		ipaddr_equal(&host->for_radius_before, address));
}

bool mag_host_fault(const struct mag *mag, const char *name, struct error *why)
{
	const struct dns_host *host = host_find(mag, name);

	if (!host || !host->fault)
		return false;
	error_set(why, 0, "%s does not resolve: %s%s", name, host->fault,
		  host->count ? "; its last address is still used" : "");
	return true;
}
