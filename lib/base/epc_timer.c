#include "lib/base/epc_timer.h"

#include "lib/base/util.h"

/* The octet has a unit in the three high bits, and a count. */
#define UNIT_SHIFT 5
#define COUNT_MAX 31
#define UNIT_LARGEST 4
#define UNIT_INFINITE 7

/* Units 5 and 6 are never sent, and are to be read as minutes. */
static const uint32_t units_s[] = { 2, 60, 600, 3600, 36000, 60, 60 };

uint32_t epc_timer_seconds(uint8_t octet)
{
	unsigned unit = octet >> UNIT_SHIFT;

	if (unit == UNIT_INFINITE)
		return EPC_TIMER_INFINITE;
	return units_s[unit] * (octet & COUNT_MAX);
}

uint8_t epc_timer_octet(uint32_t seconds)
{
	for (unsigned unit = 0; unit <= UNIT_LARGEST; unit++) {
		uint32_t unit_s = units_s[unit];

		if (seconds <= unit_s * COUNT_MAX)
			return (uint8_t)(unit << UNIT_SHIFT | howmany(seconds, unit_s));
	}
	return UNIT_INFINITE << UNIT_SHIFT;
}
