/*
 * The one rule for identity. A station is registered only under a name that was authenticated: one
 * that the AAA server vouches for, or one that the method itself proves. Each way of admission says
 * what it saw of a login, and evidence_weigh() decides. docs/security.md has the same as a table.
 */
#pragma once

#include "mag/admit/identity.h"

/* What was seen of one successful login. Any of the names may be NULL, and all are borrowed. */
struct evidence {
	const char *outer_name;	    /* what the station said before it proved anything */
	const char *eap_identity;   /* the same in EAP, where a controller may not have copied it */
	const char *proven_name;    /* what the method checked a password or a SIM against */
	const char *accepted_name;  /* User-Name in the Access-Accept */
	const char *mobile_node_id; /* Mobile-Node-Identifier in the Access-Accept (RFC 6572) */
	bool by_sim;		    /* the method was EAP-SIM, AKA or AKA' */
	bool names_in_doubt; /* the station gave a name besides these, which the server may echo */
};

struct verdict {
	struct reason refusal; /* its cause is none if there is a name */
	struct nai_text nai;
	enum proof proof;
	bool is_pseudonym; /* refused because the SIM that authenticated gave a temporary name */
};

/* Picks the best of the names that the evidence and the `trust_` settings allow. */
struct verdict evidence_weigh(const struct evidence *evidence, const struct identity_conf *conf);
