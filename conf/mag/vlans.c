#include "conf/mag/vlans.h"

#include <assert.h>
#include <ctype.h>
#include <stdlib.h>

#include "conf/loader/types.h"

#define EN_DASH "\xe2\x80\x93" /* what a word processor makes of the hyphen in a range */

void vlan_set_add(struct vlan_set *set, unsigned vlan)
{
	assert(vlan <= VLAN_MAX);
	if (vlan_set_has(set, vlan))
		return;
	if (set->count == 0)
		set->first = (uint16_t)vlan;
	set->count++;
	set->bits[vlan / 8] |= 1U << vlan % 8;
}

/* Also steps over the spaces that follow it, as take_number() does. */
static bool take_word(const char **text, const char *word)
{
	if (strncmp(*text, word, strlen(word)) != 0)
		return false;
	*text += strlen(word);
	*text += strspn(*text, " ");
	return true;
}

static bool take_number(const char **text, uint64_t *number)
{
	char *end;

	if (!isdigit((uint8_t)(*text)[0]))
		return false;
	*number = strtoull(*text, &end, strncasecmp(*text, "0x", 2) == 0 ? 16 : 10);
	*text = end + strspn(end, " ");
	return true;
}

static bool take_range(const char **text, uint64_t *low, uint64_t *high)
{
	if (!take_number(text, low))
		return false;
	*high = *low;
	if (take_word(text, "-") || take_word(text, EN_DASH))
		return take_number(text, high);
	return true;
}

/* One item may hold several ranges, as a switch lists them: 10,20,100-199. */
CONF_READ_FN(read_vlans)
{
	uint64_t low;
	uint64_t high;

	while (take_range(&text, &low, &high)) {
		if (low > VLAN_MAX || high > VLAN_MAX)
			return conf_refuse(conf, "is out of range; use 0 to %d", VLAN_MAX);
		if (low > high)
			return conf_refuse(conf, "runs backwards; did you mean %u-%u?",
					   (unsigned)high, (unsigned)low);
		for (uint64_t vlan = low; vlan <= high; vlan++)
			vlan_set_add(field, (unsigned)vlan);
		if (!*text)
			return true;
		if (!take_word(&text, ","))
			break;
	}
	return conf_refuse(conf, "is not a VLAN or a range of them, such as 10 or 100-199");
}

/* Shows the VLANs from `from` up to, but without, `end`. */
static void show_ranges(FILE *out, const struct vlan_set *set, unsigned from, unsigned end)
{
	for (unsigned low = from; low < end; low++) {
		unsigned high = low;

		if (!vlan_set_has(set, low))
			continue;
		while (high + 1 < end && vlan_set_has(set, high + 1))
			high++;
		fprintf(out, "%s%u", low == set->first ? "" : ", ", low);
		if (high > low)
			fprintf(out, "-%u", high);
		low = high;
	}
}

/* The first stays first, since that is where a station is taken to be until it is heard. */
CONF_SHOW_FN(show_vlans)
{
	const struct vlan_set *set = field;

	show_ranges(out, set, set->first, VLAN_MAX + 1);
	show_ranges(out, set, 0, set->first);
}

const struct conf_type conf_vlans = {
	.name = "VLAN",
	.read = read_vlans,
	.show = show_vlans,
	.gathers = true,
};
