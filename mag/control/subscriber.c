/* The operator names the subscriber of a new connection by an NAI, an IMSI or both. */
#include "mag/admit/identity.h"
#include "mag/control/commands.h"

static bool read_imsi(const char *text, struct imsi *imsi)
{
	size_t len = strlen(text);

	return len >= IMSI_MIN && strspn(text, "0123456789") == len &&
	       text_copy(imsi->s, sizeof(imsi->s), bytes_str(text));
}

bool subscriber_read(struct client *client, const json_t *request, struct subscriber *subscriber)
{
	const char *nai = request_text(request, "nai");
	const char *imsi = request_text(request, "imsi");
	struct bytes imsi_in_name = { 0 };

	*subscriber = (struct subscriber){ 0 };
	if (nai && !nai_is_valid(bytes_str(nai))) {
		client_refuse(client, "an NAI is printable text without spaces");
		return false;
	}
	if (imsi && !read_imsi(imsi, &subscriber->imsi)) {
		client_refuse(client, "an IMSI has from %d to %d digits", IMSI_MIN, IMSI_MAX);
		return false;
	}
	if (nai) {
		text_copy(subscriber->nai.s, sizeof(subscriber->nai.s), bytes_str(nai));
		imsi_in_name = nai_imsi(nai);
	}
	if (imsi_in_name.len == 0)
		return true;
	if (imsi && !bytes_equal(imsi_in_name, bytes_str(imsi))) {
		client_refuse(client, "that NAI is a SIM's, and has another IMSI in it");
		return false;
	}
	text_copy(subscriber->imsi.s, sizeof(subscriber->imsi.s), imsi_in_name);
	return true;
}

void subscriber_name_by_imsi(const struct mag *mag, struct subscriber *subscriber)
{
	const char *imsi = subscriber->imsi.s;
	struct nai_text *nai = &subscriber->nai;

	if (nai->s[0] || !imsi[0])
		return;
	/* An IMSI that is too short to be told from other numbers is its own name. */
	if (identity_of(imsi, NAME_OF_ACCOUNT, mag_conf(mag)->identity.mnc_digits, nai))
		text_copy(nai->s, sizeof(nai->s), bytes_str(imsi));
}
