#include "mag/admit/radius/attributes.h"

#include <stdio.h>

void attributes_put_proxy_state(struct wr *w, const struct radius_msg *from)
{
	struct rd attributes = rd_of(from->attributes);
	struct bytes value;
	uint8_t type;

	while (radius_next(&attributes, &type, &value))
		if (type == ATTR_PROXY_STATE)
			radius_put(w, type, value);
}

void attributes_put_calling_station(struct wr *w, struct mac mac)
{
	const uint8_t *octet = mac.octet;
	char text[MAC_TEXT_LEN + 1];

	snprintf(text, sizeof(text), "%02X-%02X-%02X-%02X-%02X-%02X", octet[0], octet[1], octet[2],
		 octet[3], octet[4], octet[5]);
	radius_put(w, ATTR_CALLING_STATION_ID, bytes_str(text));
}
