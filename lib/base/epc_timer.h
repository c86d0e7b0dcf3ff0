/* A time in one octet, as GTP and PMIP both carry a PDN-GW's back-off time (TS 29.274 8.87). */
#pragma once

#include <stdint.h>

#define EPC_TIMER_INFINITE UINT32_MAX

uint32_t epc_timer_seconds(uint8_t octet);
/* Takes the finest unit that can hold the time, and rounds up. */
uint8_t epc_timer_octet(uint32_t seconds);
