/* What the Serving GW counts. */
#pragma once

#include "mag/session/counters.h"

#define S11_COUNTERS(X)                                                                      \
	X(s11_requests, "Requests from MMEs, but for repeats of those already answered")     \
	X(s11_requests_refused, "Those that were answered with a rejection")                 \
	X(s11_answers_repeated, "Repeated requests from MMEs that got their earlier answer") \
	X(s11_requests_unanswered, "Requests to MMEs that got no answer")                    \
	X(ue_activations, "Times that a UE without an eNodeB got one")                       \
	X(ue_releases, "Release Access Bearers Requests, which make a UE idle")              \
	X(enb_handovers, "Bearers that went from one eNodeB's tunnel to another's")          \
	X(enb_tunnels_lost, "Tunnels that an eNodeB disowned or gave to another bearer")     \
	X(mme_changes, "UEs that went from one MME to another")                              \
	X(mme_restarts, "Restarts of MMEs")                                                  \
	X(pagings, "Downlink Data Notifications, not counting repeats")                      \
	X(paging_failures, "Those after which the UE did not turn up")                       \
	X(drop_s11_stranger, "S11 messages from an address that is not in s11.mmes")         \
	X(drop_bad_s11, "S11 messages that are malformed, or not for a Serving GW")          \
	X(drop_s11_unmatched, "S11 answers that match no request")                           \
	X(drop_s11_in_progress, "Repeated Create Session Requests that still await their PBA")

enum s11_counter { S11_COUNTERS(AS_COUNTER_INDEX) S11_COUNTER_COUNT };
