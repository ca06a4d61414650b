// Threads that contend for a mutex, a reader-writer lock and condition variables.
#pragma once
#include "../behaviour/support.h"

// The lock functions, as one object's references to them were bound.
typedef struct {
    typeof(&pthread_mutex_lock) lock, unlock;
    typeof(&pthread_rwlock_rdlock) read, write, release;
    typeof(&pthread_cond_timedwait) timed_wait;
    typeof(&pthread_cond_wait) wait;
    typeof(&pthread_cond_broadcast) broadcast;
} calls;

#define CALLS(find) {                                                                          \
    find(pthread_mutex_lock), find(pthread_mutex_unlock), find(pthread_rwlock_rdlock),         \
    find(pthread_rwlock_wrlock), find(pthread_rwlock_unlock), find(pthread_cond_timedwait),    \
    find(pthread_cond_wait), find(pthread_cond_broadcast)}
#define AS_LINKED(name) name

// Starts the threads, of which half use `other`, or the program's own calls if it is null. Once
// they run, they and the next function make no system call but those of their locks.
void start_workload(const calls *other);
// Lets each do some more rounds, and checks that none lost an update.
void finish_workload(void);
