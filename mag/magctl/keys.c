/* Single keys from the terminal, for a view that fills the screen. */
#include <termios.h>
#include <unistd.h>

#include "mag/magctl/magctl.h"

static struct termios as_found;
static bool is_changed;

int keys_begin(void)
{
	struct termios unbuffered;

	/* A job in the background would be stopped for touching the terminal. */
	if (tcgetpgrp(STDIN_FILENO) != getpgrp() || tcgetattr(STDIN_FILENO, &as_found) < 0)
		return -1;
	unbuffered = as_found;
	unbuffered.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
	unbuffered.c_cc[VMIN] = 1;
	is_changed = tcsetattr(STDIN_FILENO, TCSANOW, &unbuffered) == 0;
	return is_changed ? STDIN_FILENO : -1;
}

bool keys_say_quit(void)
{
	char key;

	return read(STDIN_FILENO, &key, 1) != 1 || key == 'q' || key == 'Q';
}

void keys_end(void)
{
	if (is_changed)
		tcsetattr(STDIN_FILENO, TCSANOW, &as_found);
	is_changed = false;
}
