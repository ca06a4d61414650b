// The ticket lock, for timing the checker.
#include "lock_client.h"
#include <stdatomic.h>

static atomic_uint next_ticket, serving;

static void locked_increment(int thread) {
    unsigned ticket = atomic_fetch_add_explicit(&next_ticket, 1, memory_order_relaxed);
    while (atomic_load_explicit(&serving, memory_order_acquire) != ticket) {}
    counter++;
    atomic_store_explicit(&serving, ticket + 1, memory_order_release);
}
