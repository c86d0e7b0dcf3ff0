/*
 * Each look-up has a channel of its own. That reads resolv.conf afresh, so a change to it needs no
 * restart, and it gives each query a new source port, which makes answers harder to forge.
 */
#include "mag/daemon/resolver.h"

#include <ares.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "conf/peers.h"

#define TIMEOUT_MS 1000 /* for each server; the second try waits twice as long */
#define TRIES 2
#define SOCKETS_MAX 16
#define ADDRESSES_MAX 64

struct lookup {
	LIST_ENTRY(lookup) link;
	struct resolver *resolver;
	ares_channel channel;
	ev_timer timer;
	ev_io sockets[SOCKETS_MAX];
	bool is_done;
	struct dns_answer answer;
	struct ipaddr addresses[ADDRESSES_MAX];
	char host[HOST_NAME_LEN_MAX + 1];
};

struct resolver {
	struct ev_loop *loop;
	resolver_answer_fn *on_answer;
	void *context;
	LIST_HEAD(, lookup) lookups;
	unsigned count;
};

int resolver_check(const struct mag_conf *conf UNUSED, struct error *error UNUSED)
{
	return 0;
}

static const char *fault_of(int status)
{
	switch (status) {
	case ARES_ENOTFOUND:
		return "there is no such name";
	case ARES_SUCCESS: /* but with an empty list */
	case ARES_ENODATA:
		return "the name has no address";
	case ARES_ETIMEOUT:
		return "no DNS server answers";
	/* c-ares also gives this for SERVFAIL and REFUSED, once it has tried every server. */
	case ARES_ECONNREFUSED:
		return "the DNS servers refuse or cannot be reached";
	default:
		return ares_strerror(status);
	}
}

/* The answer is good for as long as every record that led to it, aliases included. */
static void take_result(struct lookup *lookup, const struct ares_addrinfo *result)
{
	struct dns_answer *answer = &lookup->answer;
	int ttl_s = INT32_MAX;

	for (const struct ares_addrinfo_cname *alias = result->cnames; alias; alias = alias->next)
		ttl_s = MIN(ttl_s, alias->ttl);
	for (const struct ares_addrinfo_node *node = result->nodes;
	     node && answer->count < ADDRESSES_MAX; node = node->ai_next) {
		union sockaddr_any sockaddr = { 0 };

		memcpy(&sockaddr, node->ai_addr, MIN(node->ai_addrlen, sizeof(sockaddr)));
		lookup->addresses[answer->count++] = endpoint_of(&sockaddr).address;
		ttl_s = MIN(ttl_s, node->ai_ttl);
	}
	answer->ttl_s = (uint32_t)MAX(ttl_s, 0);
}

/* The channel cannot be destroyed from within its own call, so this only takes notes. */
static void on_result(void *context, int status, int timeouts UNUSED, struct ares_addrinfo *result)
{
	struct lookup *lookup = context;

	lookup->is_done = true;
	if (result) {
		take_result(lookup, result);
		ares_freeaddrinfo(result);
	}
	if (status != ARES_SUCCESS || lookup->answer.count == 0)
		lookup->answer.fault = fault_of(status);
}

static void free_lookup(struct lookup *lookup)
{
	struct resolver *resolver = lookup->resolver;

	ares_destroy(lookup->channel); /* which closes its sockets through on_socket_state() */
	ev_timer_stop(resolver->loop, &lookup->timer);
	LIST_REMOVE(lookup, link);
	resolver->count--;
	free(lookup);
}

static double seconds_to_wait(const struct lookup *lookup)
{
	struct timeval longest = { .tv_sec = 1 };
	struct timeval room;
	const struct timeval *wait;

	/* A name in the hosts file is answered at once, but the answer goes out from the loop. */
	if (lookup->is_done)
		return 0;
	wait = ares_timeout(lookup->channel, &longest, &room);
	return (double)wait->tv_sec + (double)wait->tv_usec / 1e6;
}

static void set_timer(struct lookup *lookup)
{
	ev_timer_stop(lookup->resolver->loop, &lookup->timer);
	ev_timer_set(&lookup->timer, seconds_to_wait(lookup), 0);
	ev_timer_start(lookup->resolver->loop, &lookup->timer);
}

/* Lets c-ares work. If that ends the look-up, this delivers the answer and frees it. */
static void proceed(struct lookup *lookup, ares_socket_t readable, ares_socket_t writable)
{
	if (!lookup->is_done)
		ares_process_fd(lookup->channel, readable, writable);
	if (!lookup->is_done) {
		set_timer(lookup);
		return;
	}
	lookup->resolver->on_answer(lookup->resolver->context, &lookup->answer);
	free_lookup(lookup);
}

static void on_timer(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	proceed(CONTAINER_OF(timer, struct lookup, timer), ARES_SOCKET_BAD, ARES_SOCKET_BAD);
}

static void on_ready(struct ev_loop *loop UNUSED, ev_io *io, int events)
{
	ares_socket_t readable = events & EV_READ ? io->fd : ARES_SOCKET_BAD;
	ares_socket_t writable = events & EV_WRITE ? io->fd : ARES_SOCKET_BAD;

	proceed(io->data, readable, writable);
}

static void unwatch_socket(struct lookup *lookup, ares_socket_t fd)
{
	for (ev_io *io = lookup->sockets; io < lookup->sockets + SOCKETS_MAX; io++)
		if (ev_is_active(io) && io->fd == fd)
			ev_io_stop(lookup->resolver->loop, io);
}

/* A socket beyond SOCKETS_MAX is not watched, and so counts as a server that does not answer. */
static void watch_socket(struct lookup *lookup, ares_socket_t fd, int events)
{
	for (ev_io *io = lookup->sockets; io < lookup->sockets + SOCKETS_MAX; io++) {
		if (ev_is_active(io))
			continue;
		ev_io_init(io, on_ready, fd, events);
		io->data = lookup;
		ev_io_start(lookup->resolver->loop, io);
		return;
	}
}

/* With neither `readable` nor `writable`, c-ares is closing the socket. */
static void on_socket_state(void *lookup, ares_socket_t fd, int readable, int writable)
{
	int events = 0;

	if (readable)
		events |= EV_READ;
	if (writable)
		events |= EV_WRITE;
	unwatch_socket(lookup, fd);
	if (events)
		watch_socket(lookup, fd, events);
}

static bool open_channel(struct lookup *lookup)
{
	struct ares_options options = {
		.timeout = TIMEOUT_MS,
		.tries = TRIES,
		.sock_state_cb = on_socket_state,
		.sock_state_cb_data = lookup,
	};
	int given = ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB;

	return ares_init_options(&lookup->channel, &options, given) == ARES_SUCCESS;
}

bool resolver_look_up(struct resolver *resolver, const char *host)
{
	struct ares_addrinfo_hints hints = { .ai_family = AF_UNSPEC, .ai_socktype = SOCK_DGRAM };
	struct lookup *lookup;

	if (resolver->count >= LOOKUPS_MAX)
		return false;
	lookup = calloc(1, sizeof(*lookup));
	if (!lookup)
		return false;
	lookup->resolver = resolver;
	if (!text_copy(lookup->host, sizeof(lookup->host), bytes_str(host)) ||
	    !open_channel(lookup)) {
		free(lookup);
		return false;
	}
	lookup->answer =
		(struct dns_answer){ .host = lookup->host, .addresses = lookup->addresses };
	ev_init(&lookup->timer, on_timer);
	LIST_INSERT_HEAD(&resolver->lookups, lookup, link);
	resolver->count++;
	ares_getaddrinfo(lookup->channel, lookup->host, NULL, &hints, on_result, lookup);
	set_timer(lookup);
	return true;
}

struct resolver *resolver_new(struct ev_loop *loop, resolver_answer_fn *on_answer, void *context)
{
	struct resolver *resolver = calloc(1, sizeof(*resolver));

	if (!resolver || ares_library_init(ARES_LIB_INIT_ALL) != ARES_SUCCESS) {
		free(resolver);
		return NULL;
	}
	*resolver = (struct resolver){ .loop = loop, .on_answer = on_answer, .context = context };
	return resolver;
}

void resolver_free(struct resolver *resolver)
{
	if (!resolver)
		return;
	for (struct lookup *next = LIST_FIRST(&resolver->lookups); next;) {
		struct lookup *lookup = next;

		next = LIST_NEXT(lookup, link);
		free_lookup(lookup);
	}
	ares_library_cleanup();
	free(resolver);
}
