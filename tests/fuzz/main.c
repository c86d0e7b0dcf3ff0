#include <stdio.h>
#include <stdlib.h>

#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len);

static const struct target *find(const struct target *table, const char *name)
{
	while (table->name && strcmp(table->name, name) != 0)
		table++;
	return table->name ? table : NULL;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
	static const struct target *target;
	const char *name = target ? NULL : getenv("FUZZ_TARGET");

	target = name ? find(codec_targets, name) : target;
	target = name && !target ? find(daemon_targets, name) : target;
	if (name && !target)
		target = find(subscriber_targets, name);
	if (name && !target)
		target = find(gtp_targets, name);
	if (!target) {
		fputs("set FUZZ_TARGET to a name in tests/fuzz/test_fuzz.py\n", stderr);
		exit(EXIT_FAILURE);
	}
	target->run(bytes_of(data, len));
	return 0;
}
