/* The server that gets the first gateway's own accounting, and what it must come to know. */
#include <stdlib.h>

#include "tests/simulation/simulation.h"

struct billed_session {
	char id[17];
	uint32_t rx_key;
	uint64_t passed; /* packets, as the devices count them */
	bool started, stopped;
	bool excused; /* the store was lost, or a session of the same second had the same id */
};

static struct billed_session *find(const struct simulation *s, const char *id)
{
	for (size_t i = s->billed_count; i-- > 0;)
		if (strcmp(s->billed[i].id, id) == 0)
			return &s->billed[i];
	return NULL;
}

void billing_note_bound(struct simulation *s, const struct connection *c)
{
	struct billed_session session = { .rx_key = c->key };
	struct billed_session *twin;

	if (!s->site.bills)
		return;
	snprintf(session.id, sizeof(session.id), "%08X%08X", c->since_s, c->key);
	twin = find(s, session.id);
	if (twin) {
		twin->excused = true;
		return;
	}
	s->billed = world_must(reallocarray(s->billed, s->billed_count + 1, sizeof(*s->billed)));
	s->billed[s->billed_count++] = session;
}

void billing_note_packet(struct simulation *s, const struct dp_flow *flow)
{
	for (size_t i = s->billed_count; i-- > 0;) {
		if (s->billed[i].rx_key == flow->rx_key) {
			s->billed[i].passed++;
			return;
		}
	}
}

void billing_excuse_all(struct simulation *s)
{
	for (size_t i = 0; i < s->billed_count; i++)
		s->billed[i].excused = true;
}

void billing_receive(struct simulation *s, const struct radius_msg *record)
{
	struct radius_text id = radius_get_text(record, ATTR_ACCT_SESSION_ID);
	uint32_t packets = radius_get_u32(record, ATTR_ACCT_INPUT_PACKETS);
	uint32_t status = radius_get_u32(record, ATTR_ACCT_STATUS_TYPE);
	struct billed_session *session = find(s, id.s);

	if (!session)
		fail_check(s, NULL, "accounting names a session that never was", "%s", id.s);
	if (session->excused)
		return;
	if (status != ACCT_START && !session->started)
		fail_check(s, NULL, "a record came before its Start", "%s", id.s);
	if (packets > session->passed || (status == ACCT_STOP && packets != session->passed))
		fail_check(s, NULL, "a bill is wrong", "%s passed %llu packets, not %u", id.s,
			   (unsigned long long)session->passed, packets);
	session->started = true;
	if (status == ACCT_STOP && !session->stopped && packets > 0)
		tally(s, TALLY_bills);
	session->stopped |= status == ACCT_STOP;
}

void check_all_are_billed(struct simulation *s)
{
	for (size_t i = 0; i < s->billed_count; i++)
		if (!s->billed[i].stopped && !s->billed[i].excused)
			fail_check(s, NULL, "a Stop was lost", "%s", s->billed[i].id);
	if (outbox_count(s->outbox) > 0)
		fail_check(s, NULL, "an accounting record leaked", "%u left",
			   outbox_count(s->outbox));
}
