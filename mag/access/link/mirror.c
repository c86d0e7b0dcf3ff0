/* Keeps a client's 3GPP-Service option until the server's answer comes, which must repeat it. */
#include <stdlib.h>

#include "mag/access/link/link.h"

void mirror_keep(struct mirror **mirror, struct bytes value)
{
	struct mirror *kept = NULL;

	if (bytes_equal(mirror_bytes(*mirror), value))
		return;
	if (value.len > 0 && value.len <= MIRROR_MAX)
		kept = malloc(sizeof(*kept) + value.len);
	if (kept) {
		kept->len = (uint16_t)value.len;
		memcpy(kept->value, value.at, value.len);
	}
	free(*mirror);
	*mirror = kept;
}

struct bytes mirror_bytes(const struct mirror *mirror)
{
	if (!mirror)
		return (struct bytes){ 0 };
	return bytes_of(mirror->value, mirror->len);
}
