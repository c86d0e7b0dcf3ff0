/*
 * Looks host names up through c-ares, on the event loop, and owns the look-ups that are under way.
 * A build without c-ares has resolver_absent.c in place of resolver.c.
 */
#pragma once

#include <ev.h>

#include "mag/session/dns.h"

#define LOOKUPS_MAX 256 /* at once; beyond it, a look-up fails */

struct resolver;
typedef void resolver_answer_fn(void *context, const struct dns_answer *answer);

/* Returns 0 if this build can look up the names that `conf` has, and else -ENOTSUP. */
int resolver_check(const struct mag_conf *conf, struct error *error);

/* NULL if memory is short. */
struct resolver *resolver_new(struct ev_loop *loop, resolver_answer_fn *on_answer, void *context);
/* Takes NULL. Look-ups that are under way get no answer. */
void resolver_free(struct resolver *resolver);
/* False if it cannot begin. Otherwise one answer follows, and never from inside this call. */
bool resolver_look_up(struct resolver *resolver, const char *host);
