// Apart from yields.c, because the library takes any reference to this function for a call.
#include <signal.h>

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

void install_by_sigset(void (*handler)(int)) { sigset(SIGUSR1, handler); }
