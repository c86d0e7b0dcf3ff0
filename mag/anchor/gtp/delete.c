/* The Delete Session Request (TS 29.274 7.2.9.1). */
#include "mag/anchor/gtp/private.h"

/* A connection waits this long for its request's turn. The request goes on without it. */
#define QUEUED_MAX_MS 30000
#define SECONDS_FROM_1900_TO_1970 2208988800U

bool delete_begin(struct mag *mag, const struct deletion *deletion, const struct connection *c)
{
	struct request *request = request_new(mag, deletion->gateway, REQUEST_DELETE, c);
	struct gtp_path *path = &gtp_peer_of(deletion->gateway)->paths[deletion->path];

	if (!request) {
		gtp_count(mag, CTR_gtp_deletions_given_up);
		return false;
	}
	path->users++;
	request->path = deletion->path;
	request->path_epoch = path->epoch;
	request->mac = deletion->mac;
	request->ebi = deletion->ebi;
	request->own_teid = deletion->own_teid;
	request->delete.control_teid = deletion->control_teid;
	request->deadline_ms = mag->now.ms + QUEUED_MAX_MS;
	request_submit(mag, request);
	return true;
}

void delete_write(struct mag *mag, const struct request *request, struct wr *w)
{
	struct gtp_msg msg;

	gtp_init(&msg, GTP_DELETE_SESSION_REQUEST);
	msg.teid = request->delete.control_teid;
	msg.sequence = request->sequence;
	msg.linked_ebi = request->ebi;
	/* By this the PDN-GW can tell that the session has moved to another TWAG, and keep it. */
	msg.sender = gtp_fteid_of(form_of(request->gateway)->control, request->own_teid,
				  &gtp_peer_of(request->gateway)->source);
	if (request->connection)
		create_add_place(request->connection, &msg);
	if (msg.ssid.at)
		msg.twan_timestamp = mag_wall_s(mag) + SECONDS_FROM_1900_TO_1970;
	gtp_build(w, &msg);
}
