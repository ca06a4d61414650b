// Gives its host the lock functions as they were bound here.
#include "workload.h"
#include <sys/prctl.h>

const calls plugin_calls = CALLS(AS_LINKED);
typeof(&prctl) const plugin_prctl = prctl;
