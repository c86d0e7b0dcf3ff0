/* The part of a reload that mag.c drives. The rest is in mag.h. */
#pragma once

#include "mag/node/mag.h"

/* Ends the reload, if nothing uses the old configuration any more. */
void reload_finish_if_done(struct mag *mag);
