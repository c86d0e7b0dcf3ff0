/* Giving up the user and the capabilities that only start-up needed. */
#pragma once

#include <linux/capability.h>
#include <sys/types.h>

#include "lib/base/log.h"

#define CAPABILITY(cap) (1ULL << (cap))

struct account {
	const char *name; /* NULL: stay as started */
	uid_t uid;
	gid_t gid;
};

/* Takes a NULL name. Do this first, so that a mistyped user is found before anything is set up. */
int account_find(const char *name, struct account *account, struct error *error);

/*
 * Becomes the account, with its groups, and keeps only those of the CAPABILITY() bits in `keep`
 * that the process has. Nothing can be gained back. Without a name the user stays and the
 * capabilities still go, except that root can still open files as root. Capabilities belong to a
 * thread, so call this before starting any.
 */
int privileges_drop(const struct account *account, uint64_t keep, struct error *error);
