/* What the PMIP anchor counts. */
#pragma once

#include "mag/session/counters.h"

#define PMIP_COUNTERS(X)                                                                           \
	X(pbu_sent, "Proxy Binding Updates, repeats included")                                     \
	X(pbu_repeated, "Updates sent again for lack of an answer")                                \
	X(pbu_paced, "Updates held back to keep a station within three a second")                  \
	X(pba_accepted, "Acknowledgements that accepted an update")                                \
	X(pba_rejected, "Acknowledgements that rejected one, or could not be used")                \
	X(revocations, "Binding Revocation Indications received")                                  \
	X(drop_bad_mh, "Malformed Mobility Headers, and those of a type that a MAG does not take") \
	X(drop_mh_stranger, "Mobility Headers from an address that is no gateway's")               \
	X(drop_mh_unmatched, "Answers that match no pending request")                              \
	X(drop_mh_unauthentic, "Mobility Headers that are unsigned or wrongly signed")             \
	X(drop_mh_replayed, "Signed requests that are old or were seen before")

enum pmip_counter { PMIP_COUNTERS(AS_COUNTER_INDEX) PMIP_COUNTER_COUNT };
