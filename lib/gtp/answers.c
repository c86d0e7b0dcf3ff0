#include "lib/gtp/answers.h"

#include <stdlib.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "lib/base/table.h"

/* A request can be 64 KiB long, so a seeded digest stands for its octets and its sender. */
struct answer {
	struct table_node node;
	struct answer *newer;
	XXH128_hash_t request;
	uint64_t expires_ms;
	size_t len;
	uint8_t octets[];
};

struct gtp_answers {
	struct table by_request;
	struct answer *oldest;
	struct answer *newest;
	uint32_t count;
};

struct gtp_answers *gtp_answers_new(uint64_t seed)
{
	struct gtp_answers *answers = calloc(1, sizeof(*answers));

	if (!answers)
		return NULL;
	if (table_init(&answers->by_request, GTP_ANSWERS_MAX, seed) < 0) {
		free(answers);
		return NULL;
	}
	return answers;
}

static void forget_oldest(struct gtp_answers *answers)
{
	struct answer *answer = answers->oldest;

	answers->oldest = answer->newer;
	answers->count--;
	table_remove(&answers->by_request, &answer->node);
	free(answer);
}

void gtp_answers_free(struct gtp_answers *answers)
{
	if (!answers)
		return;
	while (answers->oldest)
		forget_oldest(answers);
	table_fini(&answers->by_request);
	free(answers);
}

/* Each call forgets more than one can add, and few enough never to stall the loop. */
#define FORGOTTEN_AT_ONCE 64

static void forget_expired(struct gtp_answers *answers, uint64_t now_ms)
{
	for (int i = 0; i < FORGOTTEN_AT_ONCE; i++) {
		if (!answers->oldest || answers->oldest->expires_ms > now_ms)
			return;
		forget_oldest(answers);
	}
}

static XXH128_hash_t digest_of(const struct gtp_answers *answers, const struct signal_path *from,
			       struct bytes request)
{
	struct bytes address = ipaddr_bytes(&from->remote);
	uint64_t seed = answers->by_request.seed + from->remote_port;

	seed = XXH3_64bits_withSeed(address.at, address.len, seed);
	return XXH3_128bits_withSeed(request.at, request.len, seed);
}

struct bytes gtp_answers_find(struct gtp_answers *answers, const struct signal_path *from,
			      struct bytes request, uint64_t now_ms)
{
	XXH128_hash_t digest = digest_of(answers, from, request);

	forget_expired(answers, now_ms);
	TABLE_FOREACH(node, &answers->by_request, bytes_of(&digest, sizeof(digest))) {
		const struct answer *answer = CONTAINER_OF(node, struct answer, node);

		if (XXH128_isEqual(answer->request, digest) && answer->expires_ms > now_ms)
			return bytes_of(answer->octets, answer->len);
	}
	return (struct bytes){ 0 };
}

void gtp_answers_keep(struct gtp_answers *answers, const struct signal_path *from,
		      struct bytes request, struct bytes answer, uint64_t now_ms)
{
	struct answer *kept = malloc(sizeof(*kept) + answer.len);

	if (!kept)
		return;
	*kept = (struct answer){ .request = digest_of(answers, from, request),
				 .expires_ms = now_ms + GTP_ANSWER_KEPT_MS,
				 .len = answer.len };
	if (answer.len > 0)
		memcpy(kept->octets, answer.at, answer.len);

	forget_expired(answers, now_ms);
	if (answers->count == GTP_ANSWERS_MAX)
		forget_oldest(answers);
	if (answers->oldest)
		answers->newest->newer = kept;
	else
		answers->oldest = kept;
	answers->newest = kept;
	answers->count++;
	table_insert(&answers->by_request, &kept->node,
		     bytes_of(&kept->request, sizeof(kept->request)));
}
