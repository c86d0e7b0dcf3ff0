/* The subscribers, and which of them the gateway has the means to recognise. */
#include <stdlib.h>

#include "tests/simulation/simulation.h"

#define BARRED_ACCOUNT 2
#define GUEST_NETWORK "00102" /* the MCC and MNC of the IMSIs that MACs are listed with */

static bool has_sim(const struct account *account)
{
	return account->method == EAP_AKA || account->method == EAP_AKA_PRIME;
}

/* The forms of TS 23.003 14.3 and 19.3. */
static void name_account(struct account *a, unsigned number)
{
	if (!has_sim(a)) {
		snprintf(a->name, sizeof(a->name), "user%u@example.net", number);
		snprintf(a->nai, sizeof(a->nai), "user%u@example.net", number);
		return;
	}
	snprintf(a->name, sizeof(a->name), "%c00101%010u@wlan.mnc001.mcc001.3gppnetwork.org",
		 a->method == EAP_AKA ? '0' : '6', number);
	snprintf(a->nai, sizeof(a->nai), "00101%010u@nai.epc.mnc001.mcc001.3gppnetwork.org",
		 number);
}

static enum accept_naming choose_naming(struct simulation *s)
{
	/* Accounting alone is safe only with a server that puts the true name in it. */
	if (s->site.way == WAY_ACCOUNTING)
		return s->site.accounts_for_subscriber ? NAMES_MOBILE_NODE : NAMES_USER;
	return chance(s, 25) ? NAMES_USER : pick(s, NAMING_COUNT);
}

static enum imsi_source choose_imsi_source(struct simulation *s, const struct account *a)
{
	if (has_sim(a))
		return IMSI_IN_NAME;
	if (!s->site.gtp.apns || (a->barred && chance(s, 50)))
		return IMSI_NOWHERE;
	return site_uses_proxy(&s->site) && chance(s, 50) ? IMSI_FROM_AAA : IMSI_IN_FILE;
}

void accounts_create(struct simulation *s)
{
	static const enum eap_type methods[] = { EAP_PEAP,	EAP_PEAP, EAP_PEAP, EAP_AKA,
						 EAP_AKA_PRIME, EAP_PWD,  EAP_TLS };

	for (unsigned i = 0; i < ACCOUNTS; i++) {
		struct account *a = &s->accounts[i];

		a->secret = (uint8_t)i;
		a->method = methods[pick(s, ARRAY_SIZE(methods))];
		a->naming = choose_naming(s);
		a->apn = chance(s, 35) ? "ims" : NULL;
		a->barred = i == BARRED_ACCOUNT;
		name_account(a, i);
		snprintf(a->imsi, sizeof(a->imsi), "00101%010u", i);
		a->imsi_source = choose_imsi_source(s, a);
	}
}

const struct account *account_named(const struct simulation *s, struct bytes name)
{
	for (const struct account *a = s->accounts; a < s->accounts + ACCOUNTS; a++)
		if (bytes_equal(name, bytes_str(a->name)) || bytes_equal(name, bytes_str(a->nai)))
			return a;
	return NULL;
}

struct nai_text guest_nai(struct mac mac)
{
	static const char digits[] = "0123456789abcdef";
	struct nai_text nai;

	for (size_t i = 0; i < sizeof(mac); i++) {
		nai.s[2 * i] = digits[mac.octet[i] >> 4];
		nai.s[2 * i + 1] = digits[mac.octet[i] & 0x0f];
	}
	memcpy(nai.s + 2 * sizeof(mac), "@guest", sizeof("@guest"));
	return nai;
}

/* The devices' MACs differ only in their last two octets. */
struct imsi guest_imsi(struct mac mac)
{
	struct imsi imsi;

	snprintf(imsi.s, sizeof(imsi.s), GUEST_NETWORK "%010u", load_be16(mac.octet + 4));
	return imsi;
}

struct nai_text nai_of_imsi(const struct simulation *s, const char *imsi)
{
	unsigned long number = strtoul(imsi + strlen(GUEST_NETWORK), NULL, 10);
	struct nai_text nai = { "" };

	if (strncmp(imsi, GUEST_NETWORK, strlen(GUEST_NETWORK)) == 0)
		return guest_nai(world_mac((unsigned)number));
	if (number < ACCOUNTS && strcmp(imsi, s->accounts[number].imsi) == 0)
		text_copy(nai.s, sizeof(nai.s), bytes_str(s->accounts[number].nai));
	return nai;
}

struct nai_text nai_of_binding(const struct simulation *s, const struct binding_view *b)
{
	struct nai_text nai;

	if (b->protocol == PROTOCOL_GTP)
		return nai_of_imsi(s, b->name);
	text_copy(nai.s, sizeof(nai.s), bytes_str(b->name));
	return nai;
}

const char *account_apn(const struct simulation *s, const struct account *account)
{
	return site_uses_proxy(&s->site) || s->site.accounts_for_subscriber ? account->apn : NULL;
}

/* A User-Name that repeats the outer identity may be a mere echo. */
static bool accept_corrects_the_name(const struct device *d)
{
	return d->account->naming == NAMES_USER && d->outer != OUTER_OWN;
}

static bool proxy_sees_proof(const struct device *d)
{
	const struct account *account = d->account;

	return account->naming == NAMES_MOBILE_NODE || accept_corrects_the_name(d) ||
	       has_sim(account) || (account->method == EAP_PWD && d->outer == OUTER_OWN);
}

bool device_is_entitled(const struct simulation *s, const struct device *d)
{
	if (d->lies)
		return false;
	if (s->site.way == WAY_OPEN)
		return true;
	if (d->account->barred)
		return false;
	switch (s->site.way) {
	case WAY_HOSTAPD_EAP:
		/* hostapd does not compare a certificate with the name. */
		return d->account->method != EAP_TLS;
	case WAY_HOSTAPD_RADIUS:
		return accept_corrects_the_name(d);
	case WAY_ACCOUNTING:
		return true;
	default:
		return proxy_sees_proof(d);
	}
}
