#include "mag/session/profile.h"

#include <stdlib.h>

struct profile *profile_copy(const struct profile *profile)
{
	struct profile copy = *profile;
	const char **texts[] = {
		&copy.apn,	    &copy.login_name,	    &copy.key_ids,
		&copy.origin,	    &copy.session_id,	    &copy.ssid,
		&copy.ap_name,	    &copy.user_name,	    &copy.calling_station,
		&copy.rival_origin, &copy.rival_session_id, &copy.imsi,
	};
	size_t size = sizeof(copy) + copy.echoed.len;
	struct profile *kept;
	char *room;

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		if (*texts[i])
			size += strlen(*texts[i]) + 1;
	kept = malloc(size);
	if (!kept)
		return NULL;

	room = (char *)(kept + 1);
	for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
		const char *text = *texts[i];

		if (!text)
			continue;
		*texts[i] = room;
		room = stpcpy(room, text) + 1;
	}
	if (copy.echoed.len)
		copy.echoed.at = memcpy(room, copy.echoed.at, copy.echoed.len);
	*kept = copy;
	return kept;
}

void profile_take_attachment(struct profile *profile, const struct profile *from)
{
	size_t first = offsetof(struct profile, origin);

	memcpy((char *)profile + first, (const char *)from + first, sizeof(*profile) - first);
}
