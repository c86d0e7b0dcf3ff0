/* The Serving GW's part of the records. Held packets and requests under way are not saved. */
#include "mag/access/s11/private.h"

void s11_save_station(const struct mag *mag, const struct station *station,
		      struct station_record *record)
{
	const struct ue *ue = ue_of(mag, station);

	record->ue = (struct ue_record){
		.teid_secret = mag->teid_secret,
		.mme = ue->mme->path.remote,
		.listen = ue->mme->path.local,
		.user_plane = station->access->conf->s11.user_plane.local_address,
		.rx_teid = ue->rx_teid,
		.tx_teid = ue->tx_teid,
		.knows_recovery = ue->knows_recovery,
		.recovery = ue->recovery,
	};
}

/* The MME and the eNodeB go on sending to the addresses that they were given. */
static bool is_still_served(const struct access_conf *conf, const struct ue_record *saved)
{
	return ipaddr_equal(&conf->s11.listen, &saved->listen) &&
	       ipaddr_equal(&conf->s11.user_plane.local_address, &saved->user_plane) &&
	       access_hears_mme(conf, &saved->mme);
}

bool s11_restore_station(struct mag *mag, const struct station *station,
			 const struct station_record *record)
{
	const struct ue_record *saved = &record->ue;
	struct mme *mme;
	struct ue *ue;

	if (!is_still_served(station->access->conf, saved) || ue_find(mag, saved->rx_teid) ||
	    !mag_use_teid_secret(mag, saved->teid_secret))
		return false;
	mme = mme_obtain(mag, &saved->listen, &saved->mme);
	if (!mme)
		return false;
	ue = ue_open(mag, station, saved->rx_teid);
	ue_join_mme(mag, ue, mme, saved->tx_teid);
	ue->knows_recovery = saved->knows_recovery;
	ue->recovery = saved->recovery;
	return true;
}

void s11_save(const struct mag *mag, const struct connection *c, struct connection_record *record)
{
	const struct bearer *bearer = bearer_of(mag, c);

	link_save(mag, c, record);
	record->s1 = (struct s1_record){
		.ebi = bearer->ebi,
		.qci = bearer->qci,
		.priority = bearer->priority,
		.may_preempt = bearer->may_preempt,
		.may_be_preempted = bearer->may_be_preempted,
		.ambr = bearer->ambr,
		.enb = bearer->enb,
	};
}

void s11_restore(struct mag *mag, const struct connection *c,
		 const struct connection_record *record)
{
	const struct s1_record *saved = &record->s1;

	link_restore(mag, c, record);
	*bearer_of(mag, c) = (struct bearer){
		.ambr = saved->ambr,
		.ebi = saved->ebi,
		.qci = saved->qci,
		.priority = saved->priority,
		.may_preempt = saved->may_preempt,
		.may_be_preempted = saved->may_be_preempted,
	};
	bearer_note_enb(mag, c, &saved->enb);
}
