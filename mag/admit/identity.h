/*
 * From the name in EAP to the NAI that the PDN-GW knows (TS 23.003 19.3). This is only about the
 * form of names; evidence.h decides which of them is believed.
 */
#pragma once

#include "mag/session/operate.h"

enum name_source {
	NAME_FROM_EAP,	   /* of any method, or an unknown one: its looks tell if it is temporary */
	NAME_FROM_SIM_EAP, /* EAP-SIM, AKA or AKA': all but a permanent name is temporary */
	NAME_FROM_AAA,	   /* a Mobile-Node-Identifier, which is used as it is */
	NAME_OF_ACCOUNT,   /* a password was checked for it, so it is never temporary */
};

/* What identity_of() returns for a SIM's temporary name. */
extern const char identity_is_pseudonym[];

/*
 * Fills `nai` and returns NULL, or returns a constant text that says why the name cannot be used. A
 * name with an IMSI becomes IMSI@nai.epc.mncNNN.mccNNN.3gppnetwork.org, and any other is copied.
 * `mnc_digits` is the length of the MNC in an IMSI whose realm does not tell.
 */
const char *identity_of(const char *name, enum name_source source, unsigned mnc_digits,
			struct nai_text *nai);

/* Whether two names differ only in what a server may change unasked: case, realm and decoration. */
bool identity_same_user(const char *one, const char *other);
/* Whether a server could have got this user by cutting `whole` at any of the usual separators. */
bool identity_is_cut_from(const char *name, const char *whole);
