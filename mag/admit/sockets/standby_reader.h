/*
 * hostapd up to 2.11 waits in sendmsg() until its monitors have read its events. A magd that is
 * stopped, traced or swapped out would so freeze the WLAN. A small child process therefore holds
 * copies of the sockets, and throws away what comes on them while magd does not check in.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* All zeros is a reader that has not been started. */
struct standby_reader {
	pid_t pid;
	int channel;
};

/* Gives it a copy of the socket with this number; -1 takes that away. It starts when needed. */
void standby_reader_set(struct standby_reader *reader, unsigned number, int fd);
/* Call this every 100 ms. True if something has been thrown away, or the reader has died. */
bool standby_reader_check_in(struct standby_reader *reader);
void standby_reader_stop(struct standby_reader *reader);
