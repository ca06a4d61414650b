// DPDK's locks. Define one of MCS, TICKET and RWLOCK.
#include "lock_client.h"

#if defined(MCS)
#include <rte_mcslock.h>

static rte_mcslock_t *tail, nodes[THREADS];

static void locked_increment(int thread) {
    rte_mcslock_t *me = &nodes[thread];
    if (thread != 0 || !rte_mcslock_trylock(&tail, me)) rte_mcslock_lock(&tail, me);
    counter++;
    rte_mcslock_unlock(&tail, me);
}

#elif defined(TICKET)
#include <rte_ticketlock.h>

static rte_ticketlock_t lock = RTE_TICKETLOCK_INITIALIZER;

static void locked_increment(int thread) {
    if (thread != 0 || !rte_ticketlock_trylock(&lock)) rte_ticketlock_lock(&lock);
    counter++;
    rte_ticketlock_unlock(&lock);
}

#elif defined(RWLOCK)
#include <rte_rwlock.h>

static rte_rwlock_t lock = RTE_RWLOCK_INITIALIZER;

// Thread 0 reads before it writes.
static void locked_increment(int thread) {
    if (thread == 0) {
        rte_rwlock_read_lock(&lock);
        assert(counter < THREADS);
        rte_rwlock_read_unlock(&lock);
    }
    rte_rwlock_write_lock(&lock);
    counter++;
    rte_rwlock_write_unlock(&lock);
}
#endif
