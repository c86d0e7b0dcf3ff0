/* What the daemon's sockets do for mag/admit, with the models at their far ends. */
#include "tests/simulation/simulation.h"

static void radius_answer(void *context, const struct radius_path *path, struct bytes wire)
{
	struct simulation *s = context;

	world_count_work(s->w);
	world_digest(s->w, "RADIUS answer", wire);
	for (struct access_point *ap = s->aps; ap < s->aps + ACCESS_POINTS; ap++) {
		struct endpoint self = controller_endpoint(s, ap);

		if (endpoint_equal(&self, &path->remote))
			schedule_radius(s, (struct message){ .deliver = controller_receive,
							     .ap = ap,
							     .bytes = wire });
	}
}

static bool radius_call(void *context, const struct radius_call *call)
{
	struct simulation *s = context;

	world_count_work(s->w);
	world_digest(s->w, "RADIUS request", call->attributes);
	return call_begin(s, call);
}

/* The socket is connected, so it does not reach a hostapd that has started since. */
static bool hostapd_send(void *context, unsigned bss, const char *command)
{
	struct simulation *s = context;
	struct access_point *ap = &s->aps[bss];

	world_count_work(s->w);
	world_digest(s->w, "hostapd", bytes_str(command));
	if (ap->down_until_ms || ap->opened_connection != ap->connection)
		return false;
	hostapd_send_command(s, ap, command);
	return true;
}

static bool find_interface(void *context UNUSED, const char *name, struct interface_name *bridge)
{
	bool is_bss = strncmp(name, "wlan", strlen("wlan")) == 0;

	*bridge = (struct interface_name){ "" };
	if (is_bss)
		*bridge = (struct interface_name){ "br0" };
	return is_bss || strcmp(name, "br0") == 0 || strcmp(name, "guest0") == 0;
}

/* As in the daemon, mag/admit is there before the store is read. */
static void on_mag_created(struct world *w, unsigned mag)
{
	struct simulation *s = w->context;
	struct admit_io io = { .context = s,
			       .radius_answer = radius_answer,
			       .radius_call = radius_call,
			       .hostapd_send = hostapd_send,
			       .find_interface = find_interface };

	if (mag == 0)
		s->admit =
			world_must(admit_new(w->nodes[0].mag, s->outbox, &io, rng_next(&s->rng)));
}

static void reopen_outbox(struct simulation *s, bool keep)
{
	struct outbox *earlier = s->outbox;

	s->outbox = world_must(outbox_new(1));
	for (uint32_t slot = 0; keep && slot < outbox_slots(earlier); slot++) {
		uint8_t saved[RADIUS_MAX];
		struct wr w = WR_OF(saved);

		if (outbox_save(earlier, slot, &w))
			outbox_restore(s->outbox, slot, wr_written(&w), s->w->now);
	}
	outbox_restored(s->outbox);
	outbox_free(earlier);
	if (!keep)
		billing_excuse_all(s);
}

void gateway_start(struct simulation *s, unsigned mag, bool keep)
{
	s->gateway_start_ms = now_ms(s);
	s->dns.starts[mag]++;
	if (!keep)
		s->store_lost_ms = now_ms(s);
	if (mag == 0)
		reopen_outbox(s, keep);
	s->w->on_mag_created = on_mag_created;
	world_start_mag(s->w, mag, keep);
	gateway_tick(s);
}

void gateway_crash(struct simulation *s, unsigned mag)
{
	note_core_trouble(s);
	if (mag == 0) {
		calls_abandon(s);
		admit_free(s->admit);
		s->admit = NULL;
		for (struct access_point *ap = s->aps; ap < s->aps + ACCESS_POINTS; ap++) {
			ap->is_open = false;
			hostapd_hang_up(ap);
		}
	}
	world_crash_mag(s->w, mag);
}

void gateway_stop(struct simulation *s, unsigned mag)
{
	if (mag == 0)
		admit_stop(s->admit);
	mag_stop(s->w->nodes[mag].mag);
}

static void keep_socket_open(struct simulation *s, struct access_point *ap)
{
	char path[32];

	if (ap->is_open && admit_bss_is_lost(s->admit, ap->index)) {
		admit_bss_close(s->admit, ap->index);
		hostapd_hang_up(ap);
		ap->is_open = false;
	}
	if (ap->is_open || ap->down_until_ms)
		return;
	snprintf(path, sizeof(path), "/run/hostapd/wlan%u", ap->index);
	ap->opened_connection = ap->connection;
	ap->is_open = admit_bss_open(s->admit, ap->index, path);
}

void gateway_tick(struct simulation *s)
{
	if (!s->admit || !site_follows_hostapd(&s->site))
		return;
	for (struct access_point *ap = s->aps; ap < s->aps + ACCESS_POINTS; ap++)
		keep_socket_open(s, ap);
}

void gateway_receive_radius(struct simulation *s, const struct message *message)
{
	bool is_accounting = message->bytes.at[0] == RADIUS_ACCOUNTING_REQUEST;
	struct radius_path path = {
		.listener = is_accounting ? LISTEN_ACCOUNTING : LISTEN_AUTHENTICATION,
		.remote = controller_endpoint(s, message->ap),
		.local = ipaddr_v4(htonl(0xc0000201)),
	};

	if (s->admit)
		admit_receive_radius(s->admit, &path, message->bytes);
}

void gateway_receive_hostapd(struct simulation *s, struct access_point *ap, const char *text)
{
	if (ap->is_open)
		admit_bss_receive(s->admit, ap->index, text);
}
