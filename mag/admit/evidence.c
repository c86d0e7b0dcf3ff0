#include "mag/admit/evidence.h"

/* A name that the station might be registered under. */
struct candidate {
	const char *name; /* NULL if the login had no such name */
	enum name_source source;
	enum proof proof;
	bool is_excluded; /* it is not to be believed */
};

static bool give_same_nai(const char *one, const char *other, unsigned mnc_digits)
{
	struct nai_text one_nai;
	struct nai_text other_nai;

	if (identity_of(one, NAME_FROM_EAP, mnc_digits, &one_nai) != NULL ||
	    identity_of(other, NAME_FROM_EAP, mnc_digits, &other_nai) != NULL)
		return false;
	return strcmp(one_nai.s, other_nai.s) == 0;
}

static bool is_echo(const char *accepted, const char *claimed, unsigned mnc_digits)
{
	if (!accepted || !claimed)
		return false;
	return identity_is_cut_from(accepted, claimed) ||
	       give_same_nai(accepted, claimed, mnc_digits);
}

/*
 * Many servers copy the request's User-Name into the Accept, perhaps tidied up. That is the
 * station's own claim over again, and cannot be told from a server that vouches for that very name.
 */
static bool may_accepted_name_be_echo(const struct evidence *evidence, unsigned mnc_digits)
{
	const char *accepted = evidence->accepted_name;

	return evidence->names_in_doubt || is_echo(accepted, evidence->outer_name, mnc_digits) ||
	       is_echo(accepted, evidence->eap_identity, mnc_digits) ||
	       is_echo(accepted, evidence->proven_name, mnc_digits);
}

/* The server may give the name that it checked in its proper form, such as with a realm. */
static bool is_accepted_name_the_proven_one(const struct evidence *evidence)
{
	if (evidence->by_sim || !evidence->accepted_name || !evidence->proven_name)
		return false;
	return identity_same_user(evidence->accepted_name, evidence->proven_name);
}

static enum name_source source_of_claimed_name(const struct evidence *evidence)
{
	return evidence->by_sim ? NAME_FROM_SIM_EAP : NAME_FROM_EAP;
}

/* What would be wrong with the name that the login showed, if it were believed. NULL if nothing. */
static const char *problem_of_claimed_name(const struct evidence *evidence, unsigned mnc_digits)
{
	const char *claimed = evidence->accepted_name;
	struct nai_text unused;

	if (!claimed)
		claimed = evidence->outer_name;
	if (!claimed)
		claimed = "";
	return identity_of(claimed, source_of_claimed_name(evidence), mnc_digits, &unused);
}

/* `problem` is that of the name which came nearest to being used, or NULL if it has none. */
static struct reason refusal_for(const char *problem)
{
	struct reason refusal;

	if (problem) {
		refusal = BECAUSE(no_identity);
		refusal.detail = problem;
	} else {
		refusal = BECAUSE(unproven_identity);
		refusal.detail = "the EAP method does not prove the outer name, and the AAA server "
				 "gave no other";
	}
	return refusal;
}

struct verdict evidence_weigh(const struct evidence *evidence, const struct identity_conf *conf)
{
	enum name_source as_proven = evidence->by_sim ? NAME_FROM_SIM_EAP : NAME_OF_ACCOUNT;
	enum name_source as_claimed = source_of_claimed_name(evidence);
	const struct candidate best_first[] = {
		{
			.name = evidence->mobile_node_id,
			.source = NAME_FROM_AAA,
			.proof = PROOF_AAA,
		},
		{
			.name = evidence->accepted_name,
			.source = as_proven,
			.proof = PROOF_METHOD,
			.is_excluded = !is_accepted_name_the_proven_one(evidence),
		},
		{
			.name = evidence->accepted_name,
			.source = NAME_FROM_EAP,
			.proof = PROOF_AAA,
			.is_excluded = may_accepted_name_be_echo(evidence, conf->mnc_digits),
		},
		{
			.name = evidence->proven_name,
			.source = as_proven,
			.proof = PROOF_METHOD,
		},
		{
			.name = evidence->accepted_name,
			.source = as_claimed,
			.proof = PROOF_TRUSTED,
			.is_excluded = !conf->trust_user_name,
		},
		{
			.name = evidence->outer_name,
			.source = as_claimed,
			.proof = PROOF_TRUSTED,
			.is_excluded = !conf->trust_outer_name,
		},
	};
	struct verdict verdict = { 0 };
	const char *first_problem = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(best_first); i++) {
		const struct candidate *candidate = &best_first[i];
		const char *problem;

		if (!candidate->name || candidate->is_excluded)
			continue;
		problem = identity_of(candidate->name, candidate->source, conf->mnc_digits,
				      &verdict.nai);
		if (!problem) {
			verdict.proof = candidate->proof;
			return verdict;
		}
		if (!first_problem)
			first_problem = problem;
	}
	if (!first_problem)
		first_problem = problem_of_claimed_name(evidence, conf->mnc_digits);
	verdict.refusal = refusal_for(first_problem);
	verdict.is_pseudonym = evidence->by_sim && first_problem == identity_is_pseudonym;
	return verdict;
}
