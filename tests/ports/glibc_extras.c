/*
 * What Debian's libraries ask of glibc and musl lacks, so that a musl build can be tested with
 * them. None of magd's own code calls these. The checked forms of _FORTIFY_SOURCE check nothing.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <syslog.h>

char __libc_single_threaded;

/* The body of a function that ends in `last, ...`, and returns what `call` makes of `args`. */
#define PASS_ON(last, call)   \
	va_list args;         \
	int result;           \
	va_start(args, last); \
	result = (call);      \
	va_end(args);         \
	return result

int __printf_chk(int flag, const char *format, ...)
{
	PASS_ON(format, vprintf(format, args));
}

int __fprintf_chk(FILE *file, int flag, const char *format, ...)
{
	PASS_ON(format, vfprintf(file, format, args));
}

int __sprintf_chk(char *to, int flag, size_t room, const char *format, ...)
{
	PASS_ON(format, vsprintf(to, format, args));
}

int __snprintf_chk(char *to, size_t size, int flag, size_t room, const char *format, ...)
{
	PASS_ON(format, vsnprintf(to, size, format, args));
}

int __asprintf_chk(char **to, int flag, const char *format, ...)
{
	PASS_ON(format, vasprintf(to, format, args));
}

int __syslog_chk(int priority, int flag, const char *format, ...)
{
	PASS_ON(format, (vsyslog(priority, format, args), 0));
}

int fcntl64(int fd, int command, ...)
{
	PASS_ON(command, fcntl(fd, command, va_arg(args, long)));
}

int __vfprintf_chk(FILE *file, int flag, const char *format, va_list args)
{
	return vfprintf(file, format, args);
}

int __vdprintf_chk(int fd, int flag, const char *format, va_list args)
{
	return vdprintf(fd, format, args);
}

int __vsprintf_chk(char *to, int flag, size_t room, const char *format, va_list args)
{
	return vsprintf(to, format, args);
}

int __vsnprintf_chk(char *to, size_t size, int flag, size_t room, const char *format, va_list args)
{
	return vsnprintf(to, size, format, args);
}

int __vasprintf_chk(char **to, int flag, const char *format, va_list args)
{
	return vasprintf(to, format, args);
}

void *__memcpy_chk(void *to, const void *from, size_t len, size_t room)
{
	return memcpy(to, from, len);
}

void *__memmove_chk(void *to, const void *from, size_t len, size_t room)
{
	return memmove(to, from, len);
}

void *__memset_chk(void *to, int value, size_t len, size_t room)
{
	return memset(to, value, len);
}

void __explicit_bzero_chk(void *to, size_t len, size_t room)
{
	explicit_bzero(to, len);
}

char *__strcpy_chk(char *to, const char *from, size_t room)
{
	return strcpy(to, from);
}

char *__stpcpy_chk(char *to, const char *from, size_t room)
{
	return stpcpy(to, from);
}

char *__strncpy_chk(char *to, const char *from, size_t len, size_t room)
{
	return strncpy(to, from, len);
}

char *__strcat_chk(char *to, const char *from, size_t room)
{
	return strcat(to, from);
}

char *__realpath_chk(const char *path, char *to, size_t room)
{
	return realpath(path, to);
}

long __fdelt_chk(long fd)
{
	return fd / (long)(8 * sizeof(long));
}

void __longjmp_chk(jmp_buf where, int value)
{
	longjmp(where, value);
}

int __register_atfork(void (*before)(void), void (*in_parent)(void), void (*in_child)(void))
{
	return pthread_atfork(before, in_parent, in_child);
}

void *rawmemchr(const void *from, int value)
{
	const unsigned char *at = from;

	while (*at != (unsigned char)value)
		at++;
	return (void *)at;
}

/* These are linked in but never called: OpenSSL's asynchronous jobs, and parts of GnuTLS. */
#define NEVER_CALLED(name) \
	void name(void)    \
	{                  \
		abort();   \
	}

NEVER_CALLED(getcontext)
NEVER_CALLED(makecontext)
NEVER_CALLED(setcontext)
NEVER_CALLED(_obstack_newchunk)
NEVER_CALLED(obstack_vprintf)
NEVER_CALLED(pthread_rwlockattr_setkind_np)
