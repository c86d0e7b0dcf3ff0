/* For a build without c-ares. It takes no configuration that would need a look-up. */
#include <errno.h>
#include <stdlib.h>

#include "mag/daemon/resolver.h"

struct resolver {
	char unused;
};

int resolver_check(const struct mag_conf *conf, struct error *error)
{
	const char *names[MAG_HOSTS_MAX];

	if (mag_conf_hosts(conf, names) == 0)
		return 0;
	return error_set(error, -ENOTSUP,
			 "%s is a host name, and this magd was built without c-ares; give its "
			 "address, or build with -Ddns=enabled",
			 names[0]);
}

struct resolver *resolver_new(struct ev_loop *loop UNUSED, resolver_answer_fn *on_answer UNUSED,
			      void *context UNUSED)
{
	return calloc(1, sizeof(struct resolver));
}

void resolver_free(struct resolver *resolver)
{
	free(resolver);
}

bool resolver_look_up(struct resolver *resolver UNUSED, const char *host UNUSED)
{
	return false;
}
