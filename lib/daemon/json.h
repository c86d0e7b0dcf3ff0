/* The JSON values that control requests and replies are made of. */
#pragma once

#include <jansson.h>

#include "lib/base/addr.h"
#include "lib/base/counters.h"

/* A member of the request, which it borrows. NULL if that is absent or not a string. */
const char *request_text(const json_t *request, const char *name);

/* Each of these returns a new reference. */

/* NULL gives null. Text that is not UTF-8 is escaped, since JSON cannot hold it. */
json_t *json_of_text(const char *text);
/* An address of 0 gives null. */
json_t *json_of_ip4(ip4_t address);
/* The bits beyond `len` are cleared. A length of 0 gives null. */
json_t *json_of_prefix(const struct in6_addr *address, unsigned len);
/* In UTC, such as "2024-05-01T12:00:00.000Z". */
json_t *json_of_time(uint64_t wall_us);
/* One object, with a member for each counter of each set. */
json_t *json_of_counters(const struct counter_set *sets, size_t count);
