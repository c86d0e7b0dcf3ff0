/* Single keys from the terminal, for a view that fills the screen. */
#include <termios.h>
#include <unistd.h>

#include "mag/magctl/magctl.h"

static struct termios as_found;
static bool is_changed;

int keyboard_open(void)
{
	struct termios unbuffered;

	/* A job in the background would be stopped for touching the terminal. */
	if (tcgetpgrp(STDIN_FILENO) != getpgrp() || tcgetattr(STDIN_FILENO, &as_found) < 0)
		return -1;
	unbuffered = as_found;
	unbuffered.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
	unbuffered.c_cc[VMIN] = 1;
	if (tcsetattr(STDIN_FILENO, TCSANOW, &unbuffered) < 0)
		return -1;
	is_changed = true;
	return STDIN_FILENO;
}

bool keyboard_wants_quit(void)
{
	char key;

	/* A terminal that cannot be read has hung up. */
	if (read(STDIN_FILENO, &key, 1) != 1)
		return true;
	return key == 'q' || key == 'Q';
}

void keyboard_close(void)
{
	if (is_changed)
		tcsetattr(STDIN_FILENO, TCSANOW, &as_found);
	is_changed = false;
}
