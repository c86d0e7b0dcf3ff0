/*
 * Finds hostapd's control sockets where the accesses say, and stays connected to each. It looks
 * once a second, since hostapd may start later than magd, restart, or add a BSS at any time.
 */
#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "mag/admit/hostapd/reply.h"
#include "mag/admit/sockets/state.h"

#define TICK_S 0.1
#define TICKS_PER_SCAN 10
#define TICKS_PER_WARNING 600
#define READS_PER_TURN 64
#define LINKS_MAX 15 /* of a multi-link AP */

bool hostapd_sockets_send(void *context, unsigned bss, const char *command)
{
	const struct admit_sockets *sockets = context;

	return send(sockets->hostapd[bss]->io.fd, command, strlen(command), 0) >= 0;
}

static void on_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct control_socket *control = CONTAINER_OF(io, struct control_socket, io);
	char text[HOSTAPD_REPLY_MAX + 1];

	for (int i = 0; i < READS_PER_TURN; i++) {
		ssize_t len = recv(io->fd, text, HOSTAPD_REPLY_MAX, 0);

		if (len < 0)
			return;
		text[len] = '\0';
		admit_bss_receive(control->sockets->admit, control->number, text);
	}
}

static void free_control_socket(struct control_socket *control)
{
	struct admit_sockets *sockets = control->sockets;

	event_drain_remove(&sockets->drain, control->number);
	ev_io_stop(sockets->loop, &control->io);
	close(control->io.fd);
	unlink(control->own.sun_path);
	sockets->hostapd[control->number] = NULL;
	free(control);
}

static void disconnect(struct control_socket *control)
{
	admit_bss_close(control->sockets->admit, control->number);
	free_control_socket(control);
}

/*
 * Returns the descriptor or a negative errno. magd's end is bound to a path, since hostapd may be
 * in another network namespace, where an abstract address would not reach it.
 */
static int open_socket(struct control_socket *control, const char *path)
{
	struct sockaddr_un *own = &control->own;
	struct sockaddr_un *peer = &control->peer;
	size_t own_len =
		(size_t)snprintf(own->sun_path, sizeof(own->sun_path), "%s/bss%u",
				 mag_conf(control->sockets->mag)->state_dir, control->number);
	int fd;

	own->sun_family = AF_UNIX;
	peer->sun_family = AF_UNIX;
	if (own_len >= sizeof(own->sun_path) ||
	    !text_copy(peer->sun_path, sizeof(peer->sun_path), bytes_str(path)))
		return -ENAMETOOLONG;
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return -errno;
	unlink(own->sun_path);
	/* Connecting comes first, so that no file is left behind if hostapd is not running. */
	if (connect(fd, (struct sockaddr *)peer, sizeof(*peer)) < 0 ||
	    bind(fd, (struct sockaddr *)own, sizeof(*own)) < 0) {
		int rc = -errno;

		close(fd);
		return rc;
	}
	return fd;
}

/* Returns 0 or a negative errno. */
static int connect_to(struct admit_sockets *sockets, const char *path)
{
	struct control_socket *control;
	unsigned number = 0;
	int fd;

	while (number < BSS_MAX && sockets->hostapd[number])
		number++;
	if (number == BSS_MAX)
		return -ENOSPC;
	control = calloc(1, sizeof(*control));
	if (!control)
		return -ENOMEM;
	control->sockets = sockets;
	control->number = number;
	control->is_wanted = true;
	fd = open_socket(control, path);
	if (fd < 0) {
		free(control);
		return fd;
	}
	sockets->hostapd[number] = control;
	ev_io_init(&control->io, on_readable, fd, EV_READ);
	ev_io_start(sockets->loop, &control->io);
	event_drain_add(&sockets->drain, number, fd);
	if (!admit_bss_open(sockets->admit, number, path)) {
		free_control_socket(control);
		return -ENOMEM;
	}
	return 0;
}

/* Each scan fails in the same way, so the warning comes once a minute. */
static void warn_of_failure(const struct admit_sockets *sockets, const char *path, int code)
{
	bool is_not_running = code == ECONNREFUSED || code == ENOENT;
	const char *advice = code == EACCES ? "; set its ctrl_interface_group to magd's group" : "";

	if (!is_not_running && sockets->ticks % TICKS_PER_WARNING == 0)
		log_warning("hostapd at %s cannot be followed: %s%s", path, strerror(code), advice);
}

static void follow(struct admit_sockets *sockets, const char *path)
{
	int rc;

	for (size_t i = 0; i < BSS_MAX; i++) {
		struct control_socket *control = sockets->hostapd[i];

		if (control && strcmp(control->peer.sun_path, path) == 0) {
			control->is_wanted = true;
			return;
		}
	}
	rc = connect_to(sockets, path);
	if (rc < 0)
		warn_of_failure(sockets, path, -rc);
}

static bool is_socket(const char *path)
{
	struct stat status;

	return stat(path, &status) == 0 && S_ISSOCK(status.st_mode);
}

/* A multi-link AP sends its events only on the sockets of its links, which are NAME_linkN. */
static void follow_links_or_self(struct admit_sockets *sockets, const char *path)
{
	bool has_links = false;

	for (unsigned link = 0; link < LINKS_MAX; link++) {
		char link_path[PATH_MAX];

		snprintf(link_path, sizeof(link_path), "%s_link%u", path, link);
		if (is_socket(link_path)) {
			follow(sockets, link_path);
			has_links = true;
		}
	}
	if (!has_links)
		follow(sockets, path);
}

static void follow_all_in(struct admit_sockets *sockets, const char *path, DIR *folder)
{
	for (const struct dirent *entry = readdir(folder); entry; entry = readdir(folder)) {
		char inside[PATH_MAX];

		snprintf(inside, sizeof(inside), "%s/%s", path, entry->d_name);
		/* Some file systems do not give the type. */
		if (entry->d_type == DT_SOCK || (entry->d_type == DT_UNKNOWN && is_socket(inside)))
			follow_links_or_self(sockets, inside);
	}
}

static void follow_folder_or_socket(struct admit_sockets *sockets, const char *path)
{
	DIR *folder = opendir(path);

	if (folder) {
		follow_all_in(sockets, path, folder);
		closedir(folder);
	} else if (errno == ENOTDIR) {
		follow_links_or_self(sockets, path);
	} else {
		warn_of_failure(sockets, path, errno);
	}
}

/* Closes what has stopped answering or the previous scan did not find, and opens what is new. */
static void scan(struct admit_sockets *sockets)
{
	for (unsigned i = 0; i < BSS_MAX; i++) {
		struct control_socket *control = sockets->hostapd[i];

		if (!control)
			continue;
		if (control->is_wanted && !admit_bss_is_lost(sockets->admit, i)) {
			control->is_wanted = false;
		} else {
			log_warning("hostapd at %s is no longer followed", control->peer.sun_path);
			disconnect(control);
		}
	}
	FOR_EACH(access, mag_conf(sockets->mag)->access)
		FOR_EACH(path, access->hostapd)
			follow_folder_or_socket(sockets, *path);
}

static void disconnect_all(struct admit_sockets *sockets)
{
	for (size_t i = 0; i < BSS_MAX; i++)
		if (sockets->hostapd[i])
			disconnect(sockets->hostapd[i]);
}

static void on_tick(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	struct admit_sockets *sockets = CONTAINER_OF(timer, struct admit_sockets, tick);
	bool has_missed_datagrams = event_drain_keepalive(&sockets->drain);

	/* Replies may be among what was lost, so each conversation starts over. */
	if (has_missed_datagrams) {
		log_warning("magd was held up and missed some of hostapd's events, so it lists the "
			    "stations again");
		disconnect_all(sockets);
	}
	if (has_missed_datagrams || sockets->ticks % TICKS_PER_SCAN == 0)
		scan(sockets);
	sockets->ticks++;
}

void hostapd_sockets_init(struct admit_sockets *sockets)
{
	ev_timer_init(&sockets->tick, on_tick, 0, TICK_S);
	ev_timer_start(sockets->loop, &sockets->tick);
}

void hostapd_sockets_fini(struct admit_sockets *sockets)
{
	ev_timer_stop(sockets->loop, &sockets->tick);
	disconnect_all(sockets);
	event_drain_stop(&sockets->drain);
}
