/* What the GTP anchor counts. */
#pragma once

#include "mag/session/counters.h"

#define GTP_ANCHOR_COUNTERS(X)                                                                  \
	X(gtp_requests_sent, "Requests about a session, repeats included")                      \
	X(gtp_requests_repeated, "Those sent again for lack of an answer")                      \
	X(gtp_sessions_accepted, "Create Session Responses that accepted")                      \
	X(gtp_sessions_rejected, "Those that rejected, or could not be used")                   \
	X(gtp_sessions_lost,                                                                    \
	  "Sessions that were created again after an Error Indication or a check")              \
	X(gtp_deletions_given_up, "Sessions whose end the PDN-GW may not have heard of")        \
	X(gtp_bearer_requests, "Create, Update and Delete Bearer Requests received")            \
	X(gtp_requests_refused, "Requests from a PDN-GW that were refused, wholly or in part")  \
	X(gtp_answers_repeated, "Answers sent again, because their request came again")         \
	X(drop_bad_gtp,                                                                         \
	  "GTP-C messages that are malformed, or of a type that a TWAG does not take")          \
	X(drop_gtp_stranger, "GTP-C messages from an address that no gateway has or has named") \
	X(drop_gtp_unmatched, "Responses and Error Indications that match nothing")             \
	X(drop_gtp_early, "Bearer requests that came before their session's response")

enum gtp_counter { GTP_ANCHOR_COUNTERS(AS_COUNTER_INDEX) GTP_ANCHOR_COUNTER_COUNT };
