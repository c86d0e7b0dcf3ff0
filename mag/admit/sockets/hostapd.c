/* Finds hostapd's control sockets where the accesses say, and stays connected to each. */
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
#define TICKS_PER_COMPLAINT 600
#define READS_PER_TURN 64

bool hostapd_sockets_send(void *context, unsigned bss, const char *command)
{
	const struct admit_sockets *sockets = context;

	return send(sockets->hostapd[bss]->io.fd, command, strlen(command), 0) >= 0;
}

static void on_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct control_socket *c = CONTAINER_OF(io, struct control_socket, io);
	char text[HOSTAPD_REPLY_MAX + 1];

	for (int i = 0; i < READS_PER_TURN; i++) {
		ssize_t len = recv(io->fd, text, HOSTAPD_REPLY_MAX, 0);

		if (len < 0)
			return;
		text[len] = '\0';
		admit_bss_receive(c->sockets->admit, c->number, text);
	}
}

static void release(struct control_socket *c)
{
	struct admit_sockets *sockets = c->sockets;

	standby_reader_set(&sockets->standby, c->number, -1);
	ev_io_stop(sockets->loop, &c->io);
	close(c->io.fd);
	unlink(c->own.sun_path);
	sockets->hostapd[c->number] = NULL;
	free(c);
}

static void disconnect(struct control_socket *c)
{
	admit_bss_close(c->sockets->admit, c->number);
	release(c);
}

/* hostapd answers to a path, as it may be in another network namespace. */
static int open_socket(struct control_socket *c)
{
	size_t len = (size_t)snprintf(c->own.sun_path, sizeof(c->own.sun_path), "%s/bss%u",
				      mag_conf(c->sockets->mag)->state_dir, c->number);
	int fd, rc;

	if (len >= sizeof(c->own.sun_path))
		return -ENAMETOOLONG;
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return -errno;
	unlink(c->own.sun_path);
	if (connect(fd, (struct sockaddr *)&c->peer, sizeof(c->peer)) == 0 &&
	    bind(fd, (struct sockaddr *)&c->own, sizeof(c->own)) == 0)
		return fd;
	rc = -errno;
	close(fd);
	return rc;
}

static int connect_to(struct admit_sockets *sockets, const char *path)
{
	struct control_socket *c;
	unsigned number = 0;
	int fd = -ENAMETOOLONG;

	while (number < BSS_MAX && sockets->hostapd[number])
		number++;
	if (number == BSS_MAX)
		return -ENOSPC;
	c = calloc(1, sizeof(*c));
	if (!c)
		return -ENOMEM;
	c->sockets = sockets;
	c->number = number;
	c->own.sun_family = c->peer.sun_family = AF_UNIX;
	c->is_wanted = true;
	if (text_copy(c->peer.sun_path, sizeof(c->peer.sun_path), bytes_str(path)))
		fd = open_socket(c);
	if (fd < 0) {
		free(c);
		return fd;
	}
	sockets->hostapd[number] = c;
	ev_io_init(&c->io, on_readable, fd, EV_READ);
	ev_io_start(sockets->loop, &c->io);
	standby_reader_set(&sockets->standby, number, fd);
	if (admit_bss_open(sockets->admit, number, path))
		return 0;
	release(c);
	return -ENOMEM;
}

static void complain(const struct admit_sockets *sockets, const char *path, int code)
{
	bool is_not_running = code == ECONNREFUSED || code == ENOENT;

	if (!is_not_running && sockets->ticks % TICKS_PER_COMPLAINT == 0)
		log_warning("hostapd at %s cannot be followed: %s%s", path, strerror(code),
			    code == EACCES ? "; set its ctrl_interface_group to magd's group" : "");
}

static void follow(struct admit_sockets *sockets, const char *path)
{
	int rc;

	for (size_t i = 0; i < BSS_MAX; i++) {
		if (sockets->hostapd[i] && strcmp(sockets->hostapd[i]->peer.sun_path, path) == 0) {
			sockets->hostapd[i]->is_wanted = true;
			return;
		}
	}
	rc = connect_to(sockets, path);
	if (rc < 0)
		complain(sockets, path, -rc);
}

static bool is_socket(const char *path)
{
	struct stat status;

	return stat(path, &status) == 0 && S_ISSOCK(status.st_mode);
}

/* A multi-link AP sends its events only on the sockets of its links, which are NAME_linkN. */
static void follow_links_or_self(struct admit_sockets *sockets, const char *path)
{
	const unsigned links_max = 15;
	bool has_links = false;

	for (unsigned link = 0; link < links_max; link++) {
		char of_link[PATH_MAX];

		snprintf(of_link, sizeof(of_link), "%s_link%u", path, link);
		if (is_socket(of_link)) {
			follow(sockets, of_link);
			has_links = true;
		}
	}
	if (!has_links)
		follow(sockets, path);
}

static void follow_all_in(struct admit_sockets *sockets, const char *path)
{
	DIR *folder = opendir(path);

	if (!folder && errno == ENOTDIR)
		follow_links_or_self(sockets, path);
	else if (!folder)
		complain(sockets, path, errno);
	if (!folder)
		return;
	for (const struct dirent *entry; (entry = readdir(folder));) {
		char inside[PATH_MAX];

		snprintf(inside, sizeof(inside), "%s/%s", path, entry->d_name);
		if (entry->d_type == DT_SOCK || (entry->d_type == DT_UNKNOWN && is_socket(inside)))
			follow_links_or_self(sockets, inside);
	}
	closedir(folder);
}

static bool is_lost(const struct control_socket *c)
{
	return admit_bss_is_lost(c->sockets->admit, c->number);
}

static void scan(struct admit_sockets *sockets)
{
	for (size_t i = 0; i < BSS_MAX; i++) {
		struct control_socket *c = sockets->hostapd[i];

		if (c && c->is_wanted && !is_lost(c)) {
			c->is_wanted = false;
		} else if (c) {
			log_warning("hostapd at %s is no longer followed", c->peer.sun_path);
			disconnect(c);
		}
	}
	FOR_EACH(access, mag_conf(sockets->mag)->access)
		FOR_EACH(path, access->hostapd)
			follow_all_in(sockets, *path);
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

	/* Replies may be among what was lost, so each conversation starts over. */
	if (standby_reader_check_in(&sockets->standby)) {
		log_warning("magd was held up and missed some of hostapd's events, so it lists the "
			    "stations again");
		disconnect_all(sockets);
		scan(sockets);
	} else if (sockets->ticks % TICKS_PER_SCAN == 0) {
		scan(sockets);
	}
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
	standby_reader_stop(&sockets->standby);
}
