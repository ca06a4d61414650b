// The Linux kernel's spinlock. With fewer than 16,384 CPUs configured, it also accesses its word
// by bytes and halves.
#include "lock_client.h"
#include "kernel.h"

#ifndef CONFIG_NR_CPUS
#define CONFIG_NR_CPUS 64
#endif

#include <asm-generic/qspinlock.h>
#include <kernel/locking/qspinlock.c>

static struct qspinlock lock = __ARCH_SPIN_LOCK_UNLOCKED;

static void locked_increment(int thread) {
    this_cpu = thread;
    queued_spin_lock(&lock);
    counter++;
    queued_spin_unlock(&lock);
}
