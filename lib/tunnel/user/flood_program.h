/* Compiles a flood filter's rules to classic BPF. */
#pragma once

#include "lib/tunnel/user/flood_filter.h"

/* Replaces the socket's program. With no rules, it leaves the socket without one. */
void flood_program_install(const struct flood_filter *filter, int fd);
