/* What the operator is told of MMEs, UEs and their bearers. Scripts rely on the JSON's names. */
#include "mag/control/commands.h"

bool is_serving_gateway(const struct mag *mag)
{
	FOR_EACH(access, mag_conf(mag)->access)
		if (access_is_s11(access))
			return true;
	return false;
}

static void merge_mme(struct mme_status *into, const struct mme_status *more)
{
	into->ues += more->ues;
	into->idle_ues += more->idle_ues;
	into->heard_ms = MAX(into->heard_ms, more->heard_ms);
	into->restarts = MAX(into->restarts, more->restarts);
	if (more->is_down)
		into->is_down = true;
}

/* The session layer lists an MME once for each of our addresses that it uses. */
void mmes_list(const struct mag *mag, struct mme_list *list)
{
	struct mme_status mme;

	list->count = 0;
	for (size_t cursor = 0; mag_next_mme(mag, &cursor, &mme);) {
		size_t place = 0;

		while (place < list->count && !ipaddr_equal(&list->at[place].address, &mme.address))
			place++;
		if (place < list->count)
			merge_mme(&list->at[place], &mme);
		else
			list->at[list->count++] = mme;
	}
}

/* magd asks an MME only while it has UEs, so nothing is known of one without. */
static const char *state_of_mme(const struct mme_status *mme)
{
	if (mme->ues == 0)
		return "unused";
	return mme->is_down ? "down" : "up";
}

static json_t *describe_mme(const struct mag *mag, const struct mme_status *mme)
{
	uint64_t silence_s = (mag_time(mag).ms - mme->heard_ms) / 1000;
	json_t *object = json_object();

	put_field(object, "address", json_string(ipaddr_text(&mme->address).s));
	put_field(object, "state", json_string(state_of_mme(mme)));
	put_field(object, "ues", json_integer(mme->ues));
	put_field(object, "idle_ues", json_integer(mme->idle_ues));
	put_field(object, "heard_s_ago", integer_if(mme->heard_ms != 0, silence_s));
	put_field(object, "restart_counter",
		  integer_if(mme->knows_restart_counter, mme->restart_counter));
	put_field(object, "restarts", json_integer(mme->restarts));
	return object;
}

json_t *describe_mmes(const struct mag *mag)
{
	json_t *array = json_array();
	struct mme_list mmes;

	mmes_list(mag, &mmes);
	FOR_EACH(mme, mmes)
		json_array_append_new(array, describe_mme(mag, mme));
	return array;
}

static const char *state_of_ue(const struct ue_status *ue)
{
	if (ue->is_being_paged)
		return "paging";
	return ue->is_idle ? "idle" : "active";
}

json_t *describe_s11(const struct mag *mag, const struct station *station)
{
	struct ue_status ue;
	json_t *object;

	if (!station_ue_status(mag, station, &ue))
		return json_null();
	object = json_object();
	put_field(object, "state", json_string(state_of_ue(&ue)));
	put_field(object, "mme", json_string(ipaddr_text(&ue.mme).s));
	put_field(object, "uplink_teid", json_integer(ue.rx_teid));
	put_field(object, "downlink_teid", json_integer(ue.tx_teid));
	return object;
}

json_t *describe_s1u(const struct mag *mag, const struct connection *c)
{
	struct s1_status bearer;
	json_t *object;
	bool has_enb;

	if (!connection_s1_status(mag, c, &bearer))
		return json_null();
	has_enb = bearer.enb.address.family != AF_UNSPEC;
	object = json_object();
	put_field(object, "ebi", json_integer(bearer.ebi));
	put_field(object, "qci", json_integer(bearer.qci));
	put_field(object, "enb", json_of_text(has_enb ? ipaddr_text(&bearer.enb.address).s : NULL));
	put_field(object, "uplink_teid", json_integer(bearer.rx_teid));
	put_field(object, "downlink_teid", integer_if(has_enb, bearer.enb.teid));
	put_field(object, "held_packets", json_integer(bearer.held_packets));
	return object;
}
