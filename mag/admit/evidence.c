#include "mag/admit/evidence.h"

/* A name that the station might be registered under. */
struct candidate {
	const char *name;
	enum name_source source;
	enum proof proof;
	bool counts;
};

/*
 * Many servers copy the request's User-Name into the Accept, perhaps tidied up. That is the outer
 * name over again, and cannot be told from a server that vouches for that very name.
 */
static bool echoes(const char *accepted, const char *claimed, unsigned mnc_digits)
{
	struct nai_text one, other;

	if (!accepted || !claimed)
		return false;
	if (identity_is_cut_from(accepted, claimed))
		return true;
	return !identity_of(accepted, NAME_FROM_EAP, mnc_digits, &one) &&
	       !identity_of(claimed, NAME_FROM_EAP, mnc_digits, &other) &&
	       strcmp(one.s, other.s) == 0;
}

/* Says what is wrong with the name that came nearest to being used. */
static struct reason explain(const struct evidence *e, const char *wrong, unsigned mnc_digits)
{
	const char *claimed = e->accepted_name ? e->accepted_name : e->outer_name;
	struct reason refusal = BECAUSE(no_identity);
	struct nai_text unused;

	if (!wrong)
		wrong = identity_of(claimed ? claimed : "",
				    e->by_sim ? NAME_FROM_SIM_EAP : NAME_FROM_EAP, mnc_digits,
				    &unused);
	refusal.detail = wrong;
	if (wrong)
		return refusal;
	refusal = BECAUSE(unproven_identity);
	refusal.detail =
		"the EAP method does not prove the outer name, and the AAA server gave no other";
	return refusal;
}

struct verdict evidence_weigh(const struct evidence *e, const struct identity_conf *conf)
{
	enum name_source as_proven = e->by_sim ? NAME_FROM_SIM_EAP : NAME_OF_ACCOUNT;
	enum name_source as_claimed = e->by_sim ? NAME_FROM_SIM_EAP : NAME_FROM_EAP;
	bool is_vouched = !e->names_in_doubt &&
			  !echoes(e->accepted_name, e->outer_name, conf->mnc_digits) &&
			  !echoes(e->accepted_name, e->eap_identity, conf->mnc_digits) &&
			  !echoes(e->accepted_name, e->proven_name, conf->mnc_digits);
	/* The server may give the name that it checked in its proper form, such as with a realm. */
	bool is_proven_name = !e->by_sim && e->accepted_name && e->proven_name &&
			      identity_same_user(e->accepted_name, e->proven_name);
	const struct candidate best_first[] = {
		{ e->mobile_node_id, NAME_FROM_AAA, PROOF_AAA, true },
		{ e->accepted_name, as_proven, PROOF_METHOD, is_proven_name },
		{ e->accepted_name, NAME_FROM_EAP, PROOF_AAA, is_vouched },
		{ e->proven_name, as_proven, PROOF_METHOD, true },
		{ e->accepted_name, as_claimed, PROOF_TRUSTED, conf->trust_user_name },
		{ e->outer_name, as_claimed, PROOF_TRUSTED, conf->trust_outer_name },
	};
	struct verdict verdict = { 0 };
	const char *first_wrong = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(best_first); i++) {
		const struct candidate *candidate = &best_first[i];
		const char *wrong;

		if (!candidate->name || !candidate->counts)
			continue;
		wrong = identity_of(candidate->name, candidate->source, conf->mnc_digits,
				    &verdict.nai);
		if (!wrong) {
			verdict.proof = candidate->proof;
			return verdict;
		}
		if (!first_wrong)
			first_wrong = wrong;
	}
	verdict.refusal = explain(e, first_wrong, conf->mnc_digits);
	verdict.is_pseudonym = e->by_sim && verdict.refusal.detail == identity_is_pseudonym;
	return verdict;
}
