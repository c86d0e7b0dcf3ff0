/* Looks host names up through c-ares, on the event loop. A build without it has resolver_absent.c.
 */
#pragma once

#include <ev.h>

#include "mag/session/dns.h"

#define LOOKUPS_MAX 256 /* at once; beyond it, a look-up fails */

struct resolver;
typedef void resolver_answer_fn(void *context, const struct dns_answer *answer);

/* Whether this build can look up the names that `conf` has. */
int resolver_check(const struct mag_conf *conf, struct error *error);

/* NULL if memory is short. */
struct resolver *resolver_new(struct ev_loop *loop, resolver_answer_fn *on_answer, void *context);
/* Takes NULL. Look-ups that are under way get no answer. */
void resolver_free(struct resolver *resolver);
/* As dns_io's look_up. */
bool resolver_look_up(struct resolver *resolver, const char *host);
