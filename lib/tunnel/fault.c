#include "lib/tunnel/fault.h"

#include <errno.h>
#include <string.h>

void fault_raise(struct fault *fault, const struct error *why)
{
	if (strcmp(fault->why.text, why->text) == 0)
		return;
	log_warning("%s", why->text);
	fault->why = *why;
}

bool fault_clear(struct fault *fault)
{
	bool was_raised = fault_is_raised(fault);

	fault->why.text[0] = '\0';
	return was_raised;
}

bool fault_is_raised(const struct fault *fault)
{
	return fault->why.text[0] != '\0';
}

bool fault_get(const struct fault *fault, struct error *why)
{
	if (!fault_is_raised(fault))
		return false;
	*why = fault->why;
	return true;
}

int fault_describe_errno(struct error *error, int code, const char *what, const char *name)
{
	const char *advice = "";

	if (code == -EPERM || code == -EACCES)
		advice = "; run as root, or with CAP_NET_ADMIN and CAP_NET_RAW";
	return error_set(error, code, "%s %s: %s%s", what, name, strerror(-code), advice);
}
