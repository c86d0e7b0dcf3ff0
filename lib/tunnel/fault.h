/*
 * Why a port or a peer cannot be used, in words for the operator. The host is checked again and
 * again, so a fault remembers its text and is logged only when that changes.
 */
#pragma once

#include "lib/base/log.h"

/* All zeros is no fault. */
struct fault {
	struct error why;
};

void fault_raise(struct fault *fault, const struct error *why);
/* Returns whether there was a fault to end. */
bool fault_clear(struct fault *fault);
bool fault_is_raised(const struct fault *fault);
/* Returns whether there is a fault, and only then fills `why`. */
bool fault_get(const struct fault *fault, struct error *why);

/*
 * Words a failed system call as "`what` `name`: reason", and adds the missing privilege if that is
 * the cause. Returns `code`, which is a negative errno.
 */
int fault_describe_errno(struct error *error, int code, const char *what, const char *name);
