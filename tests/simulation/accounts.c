/* The subscribers, and which of them the gateway has the means to recognise. */
#include "tests/simulation/simulation.h"

#define BARRED_ACCOUNT 2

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
	}
}

const struct account *account_named(const struct simulation *s, struct bytes name)
{
	for (const struct account *a = s->accounts; a < s->accounts + ACCOUNTS; a++)
		if (bytes_equal(name, bytes_str(a->name)) || bytes_equal(name, bytes_str(a->nai)))
			return a;
	return NULL;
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
