/* Our TEIDs. They are made from a connection's key as lib/tunnel/teid.h says, and never stored. */
#include <assert.h>

#include "mag/session/private.h"

bool mag_use_teid_secret(struct mag *mag, uint64_t secret)
{
	if (mag->is_teid_secret_settled)
		return mag->teid_secret == secret;
	mag->is_teid_secret_settled = true;
	mag->teid_secret = secret;
	teid_cipher_init(&mag->teid_cipher, secret);
	mag->io.set_teid_secret(mag->io.context, secret);
	return true;
}

uint32_t connection_teid(const struct mag *mag, const struct connection *c, unsigned use)
{
	assert(mag->is_teid_secret_settled);
	return teid_make(&mag->teid_cipher, c->key, use);
}

const struct connection *connection_of_teid(const struct mag *mag, uint32_t teid, unsigned *use)
{
	uint32_t opened = teid_open(&mag->teid_cipher, teid);
	const struct connection *c = mag_connection_at(mag, dp_key_slot(opened));

	if (!c)
		return NULL;
	*use = teid_use(opened, c->key);
	return *use <= TEID_CONTROL ? c : NULL;
}
