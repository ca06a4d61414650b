// Gives its host the lock functions as they were bound here.
#include "workload.h"
#include <sys/prctl.h>

const calls plugin_calls = CALLS(AS_LINKED);
typeof(&prctl) const plugin_prctl = prctl;

enum { ADDITIONS = 1000000 };
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static volatile long count;

static void *add(void *unused) {
    REPEAT(ADDITIONS) pthread_mutex_lock(&mutex), count++, pthread_mutex_unlock(&mutex);
    return unused;
}

// In a namespace of its own, the program's libc does not learn of this thread.
void plugin_counts_with_threads(void) {
    pthread_t other;
    if (pthread_create(&other, NULL, add, NULL)) abort();
    add(NULL);
    pthread_join(other, NULL);
    if (count != 2 * ADDITIONS) abort();
}
