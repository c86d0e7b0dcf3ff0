/* The form of a SIM's NAI that some PDN-GWs want in place of the plain one. */
#include "mag/anchor/pmip/private.h"

struct bytes nai_for_gateway(const struct gateway_conf *conf, struct bytes nai,
			     struct nai_text *room)
{
	if (!conf->send.nai_leading_digit || !nai_is_of_a_sim(nai))
		return nai;
	room->s[0] = (char)conf->send.nai_leading_digit;
	text_copy(room->s + 1, sizeof(room->s) - 1, nai);
	return bytes_str(room->s);
}

struct bytes nai_from_gateway(const struct gateway_conf *conf, struct bytes nai)
{
	struct bytes rest;

	if (!conf->send.nai_leading_digit || nai.len == 0 ||
	    nai.at[0] != conf->send.nai_leading_digit)
		return nai;
	rest = bytes_of(nai.at + 1, nai.len - 1);
	return nai_is_of_a_sim(rest) ? rest : nai;
}
