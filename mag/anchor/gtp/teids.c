/* Our TEIDs. They are made from a connection's key as lib/tunnel/teid.h says, and never stored. */
#include <assert.h>

#include "mag/anchor/gtp/private.h"

bool teids_use_secret(struct mag *mag, uint64_t secret)
{
	struct gtp *gtp = gtp_of(mag);

	if (gtp->has_secret)
		return gtp->secret == secret;
	gtp->has_secret = true;
	gtp->secret = secret;
	teid_cipher_init(&gtp->cipher, secret);
	mag->io.set_teid_secret(mag->io.context, secret);
	return true;
}

uint32_t own_teid(const struct mag *mag, const struct connection *c, unsigned use)
{
	assert(gtp_of(mag)->has_secret);
	return teid_make(&gtp_of(mag)->cipher, c->key, use);
}

const struct connection *connection_by_teid(const struct mag *mag, uint32_t teid, unsigned *use)
{
	uint32_t opened = teid_open(&gtp_of(mag)->cipher, teid);
	const struct connection *c = mag_connection_at(mag, dp_key_slot(opened));

	if (!c || !is_gtp_connection(c))
		return NULL;
	*use = teid_use(opened, c->key);
	return *use <= TEID_CONTROL ? c : NULL;
}
