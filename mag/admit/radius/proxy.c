/* Passes Access-Requests to the AAA servers, and admits a station when they accept it. */
#include "mag/admit/radius/attributes.h"
#include "mag/admit/state.h"

#define EAP_TYPE_OFFSET 4

/* What the answer needs. It points at nothing that a reload could free. */
struct exchange {
	struct admit_sources *a;
	struct request request; /* without its secret and bytes */
	struct attachment at;
	uint8_t eap_type;
};

static void take_accept(const struct exchange *x, const struct radius_msg *accept)
{
	struct radius_text mn_id = radius_get_text(accept, ATTR_MOBILE_NODE_ID);
	struct radius_text user = radius_get_text(accept, ATTR_USER_NAME);
	struct arrival arrival = { { ADMISSION_RADIUS, x->at.mac, .profile.from_accept = true },
				   x->at.user_name.s,
				   name_source_of(x->eap_type) };
	struct station *known = admitted_by(x->a, x->at.mac, ADMISSION_RADIUS, NULL);
	struct profile *profile = &arrival.request.profile;
	struct apn_name apn;
	struct reason refusal = subscription_read(accept, mag_time(x->a->mag).ms, profile, &apn);

	if (mn_id.s[0]) {
		arrival.name = mn_id.s;
		arrival.source = NAME_FROM_AAA;
	} else if (user.s[0] && strcmp(user.s, x->at.user_name.s) != 0) {
		arrival.name = user.s;
		arrival.source = NAME_FROM_EAP;
	}
	attachment_apply(&x->at, profile);
	if (refusal.cause == WHY_none) {
		arrive(x->a, &arrival);
		return;
	}
	if (known)
		mag_dismiss(x->a->mag, known, refusal);
	mag_refuse(x->a->mag, x->at.mac, arrival.name, refusal);
}

static void on_reply(void *state, const struct radius_msg *reply, const struct radius_keys *keys)
{
	struct exchange *x = state;
	const struct radius_client_conf *client = radius_client_at(x->a, &x->request.from.address);
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);

	if (!reply || !client) {
		x->a->counters[CTR_radius_unanswered] += !reply;
		request_forget(x->a, &x->request);
		return;
	}
	if (reply->code == RADIUS_ACCESS_ACCEPT && mac_is_zero(x->at.mac))
		x->a->counters[CTR_drop_radius_no_mac]++;
	else if (reply->code == RADIUS_ACCESS_ACCEPT)
		take_accept(x, reply);
	else if (reply->code == RADIUS_ACCESS_REJECT)
		mag_refuse(x->a->mag, x->at.mac, x->at.user_name.s, BECAUSE(aaa_rejected));
	x->request.keys.secret = client->secret;
	radius_reprotect(&w, reply->attributes, keys, &x->request.keys);
	if (!w.bad)
		request_answer(x->a, &x->request, reply->code, wr_written(&w));
}

void proxy_handle(struct admit_sources *a, const struct request *request)
{
	const struct radius_msg *msg = &request->msg;
	struct bytes eap = radius_get(msg, ATTR_EAP_MESSAGE);
	struct exchange x = { a, *request,
			      .eap_type = eap.len > EAP_TYPE_OFFSET ? eap.at[EAP_TYPE_OFFSET] : 0 };
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);

	x.request.msg = (struct radius_msg){ .id = msg->id };
	attachment_read(msg, &request->from.address, &x.at);
	radius_reprotect(&w, msg->attributes, &request->keys, NULL);
	/* The client's authenticator was the challenge, and ours will differ (RFC 2865 5.40). */
	if (radius_get(msg, ATTR_CHAP_PASSWORD).at && !radius_get(msg, ATTR_CHAP_CHALLENGE).at)
		radius_put(&w, ATTR_CHAP_CHALLENGE, bytes_of(msg->authenticator, RADIUS_AUTH_LEN));
	if (w.bad ||
	    !call_servers(a, (struct radius_call){ RADIUS_ACCESS_REQUEST, wr_written(&w),
						   mag_conf(a->mag)->radius.authentication.servers,
						   &a->preferred_authentication, .done = on_reply,
						   bytes_of(&x, sizeof(x)) }))
		request_forget(a, request);
	explicit_bzero(attributes, w.len);
}
