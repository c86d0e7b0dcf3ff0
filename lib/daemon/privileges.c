#include "lib/daemon/privileges.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define CAPABILITY_BITS 64
#define BITS_PER_SET 32

int account_find(const char *name, struct account *account, struct error *error)
{
	const struct passwd *entry;

	if (!name) {
		*account = (struct account){ .uid = geteuid(), .gid = getegid() };
		return 0;
	}
	entry = getpwnam(name);
	if (!entry)
		return error_set(error, -ENOENT,
				 "user: there is no account %s; create it with "
				 "`adduser --system %s`",
				 name, name);
	*account = (struct account){ .name = name, .uid = entry->pw_uid, .gid = entry->pw_gid };
	return 0;
}

/* False, with errno set, on failure. */
static bool become_user(const struct account *account)
{
	if (account->uid == geteuid())
		return true;
	/* Leaving root would otherwise clear the capabilities that are still needed. */
	if (prctl(PR_SET_KEEPCAPS, 1) < 0)
		return false;
	/* The groups come first, since changing the user ends the right to change them. */
	if (initgroups(account->name, account->gid) < 0 ||
	    setresgid(account->gid, account->gid, account->gid) < 0)
		return false;
	return setresuid(account->uid, account->uid, account->uid) == 0;
}

/* False, with errno set, on failure. */
static bool keep_only(uint64_t capabilities)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = { 0 };

	/* If this fails the sets stay empty, and everything is dropped. */
	syscall(SYS_capget, &header, sets);
	for (size_t i = 0; i < ARRAY_SIZE(sets); i++) {
		sets[i].permitted &= (uint32_t)(capabilities >> (BITS_PER_SET * i));
		sets[i].effective = sets[i].permitted;
		sets[i].inheritable = 0;
	}
	return syscall(SYS_capset, &header, sets) == 0;
}

int privileges_drop(const struct account *account, uint64_t keep, struct error *error)
{
	/* Root must still be able to open what it could open at the start, for a reload. */
	if (account->uid == 0)
		keep |= CAPABILITY(CAP_DAC_OVERRIDE);
	/* This needs CAP_SETPCAP. Without it, no_new_privs below has the same effect. */
	for (unsigned long cap = 0; cap < CAPABILITY_BITS; cap++)
		prctl(PR_CAPBSET_DROP, cap);
	if (!become_user(account))
		return error_set(error, -errno, "cannot become user %s: %s", account->name,
				 strerror(errno));
	if (!keep_only(keep) || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) < 0)
		return error_set(error, -errno, "cannot drop capabilities: %s", strerror(errno));
	return 0;
}
