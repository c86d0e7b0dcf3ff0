#include "lib/daemon/state_dir.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/base/clock.h"

#define COUNTER_FILE "restart-counter"
#define NEW_COUNTER_FILE COUNTER_FILE ".new"

static void chown_file(int dir, const char *name, const struct account *owner)
{
	int fd = openat(dir, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
	struct stat st;

	if (fd < 0)
		return;
	/* A file with a second name could be a link to anybody's, so it is left alone. */
	if (fstat(fd, &st) == 0 && st.st_nlink == 1 && st.st_uid != owner->uid) {
		if (fchown(fd, owner->uid, owner->gid) < 0)
			log_warning("%s cannot be given to %s", name, owner->name);
	}
	close(fd);
}

/* The files may be from a run as another user. Returns -1, with errno set, if the folder fails. */
static int chown_folder(int dir, const struct account *owner)
{
	/* The listing gets a descriptor of its own, since closedir() closes it. */
	DIR *listing = fdopendir(openat(dir, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC));

	if (listing) {
		for (const struct dirent *entry = readdir(listing); entry; entry = readdir(listing))
			if (entry->d_type == DT_REG)
				chown_file(dir, entry->d_name, owner);
		closedir(listing);
	}
	return fchown(dir, owner->uid, owner->gid);
}

int state_dir_open(const char *path, const struct account *owner, struct error *error)
{
	int fd;

	mkdir(path, 0700);
	fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (fd < 0)
		return error_set(error, -errno, "state_dir %s: %s", path, strerror(errno));
	if (flock(fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK) {
		close(fd);
		return error_set(
			error, -EBUSY,
			"state_dir %s is in use by another daemon; stop it or choose another",
			path);
	}
	if (owner->name && chown_folder(fd, owner) < 0)
		log_warning("state_dir %s cannot be given to %s: %s", path, owner->name,
			    strerror(errno));
	return fd;
}

static bool read_counter(int dir, uint64_t *counter)
{
	int fd = openat(dir, COUNTER_FILE, O_RDONLY | O_CLOEXEC | O_NOFOLLOW);
	char text[16] = "";
	ssize_t got;

	if (fd < 0)
		return false;
	got = read(fd, text, sizeof(text) - 1);
	close(fd);
	text[strcspn(text, "\n")] = '\0';
	return got > 0 && text_to_number(text, UINT32_MAX, counter);
}

/* The new file takes the name only once it is on disk, so a crash leaves one whole value. */
static bool replace_counter(int dir, int new_file, uint32_t counter)
{
	if (dprintf(new_file, "%u\n", counter) < 0 || fsync(new_file) < 0)
		return false;
	return renameat(dir, NEW_COUNTER_FILE, dir, COUNTER_FILE) == 0;
}

static void write_counter(int dir, uint32_t counter)
{
	int fd = openat(dir, NEW_COUNTER_FILE,
			O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0644);

	if (fd < 0 || !replace_counter(dir, fd, counter)) {
		log_warning("the restart counter cannot be saved: %s", strerror(errno));
		/* With the old value still there, the next start would repeat this one. */
		unlinkat(dir, COUNTER_FILE, 0);
	}
	if (fd >= 0)
		close(fd);
}

uint32_t state_dir_restart_counter(int dir, bool state_lost)
{
	uint64_t counter = 0;
	bool was_saved = dir >= 0 && read_counter(dir, &counter);

	if (was_saved && !state_lost)
		return (uint32_t)counter;
	if (was_saved)
		counter++;
	else
		counter = clock_wall_us() / 1000;
	if (dir >= 0)
		write_counter(dir, (uint32_t)counter);
	return (uint32_t)counter;
}
