#include "lib/base/csum.h"

/* Two 64-bit lanes, each gathering 32-bit words: no carries to track, and it vectorises. */
typedef uint64_t lanes __attribute__((vector_size(16)));

uint32_t csum_add(uint32_t sum, struct bytes data)
{
	lanes low = { sum, 0 };
	lanes high = { 0, 0 };
	lanes block;
	size_t done = 0;
	uint64_t total;

	for (; done + sizeof(block) <= data.len; done += sizeof(block)) {
		memcpy(&block, data.at + done, sizeof(block));
		low += block & 0xffffffff;
		high += block >> 32;
	}
	low += high;
	total = low[0] + low[1];
	/* Gathering the rest into a block would stall: a wide load cannot follow narrow stores. */
	for (uint32_t word; done + sizeof(word) <= data.len; done += sizeof(word)) {
		memcpy(&word, data.at + done, sizeof(word));
		total += word;
	}
	if (done + sizeof(uint16_t) <= data.len) {
		total += htons(load_be16(data.at + done));
		done += sizeof(uint16_t);
	}
	/* An odd last octet counts as if a zero followed it. */
	if (done < data.len)
		total += htons((uint16_t)(data.at[done] << 8));

	/* The carries go back in at the low end. The first fold can itself carry, once. */
	total = (total & 0xffffffff) + (total >> 32);
	return (uint32_t)(total + (total >> 32));
}

uint32_t csum_pseudo(const struct ipaddr *src, const struct ipaddr *dst, uint8_t proto, size_t len)
{
	uint32_t sum = htons(proto) + (uint32_t)htons((uint16_t)len);

	return csum_add(csum_add(sum, ipaddr_bytes(src)), ipaddr_bytes(dst));
}
