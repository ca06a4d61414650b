// Makes threads wait for known locks in known functions. Usage: planted SCENE
//
// Every wait is certain: the holder lets go only after it has seen the waiter asleep.
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "rendezvous.h"

pthread_mutex_t hot_lock = PTHREAD_MUTEX_INITIALIZER;
pthread_mutex_t warm_lock = PTHREAD_MUTEX_INITIALIZER;
pthread_mutex_t idle_lock = PTHREAD_MUTEX_INITIALIZER;
pthread_rwlock_t table_lock = PTHREAD_RWLOCK_INITIALIZER;

__attribute__((noinline)) void update_ledger(void *lock) {
    errno = EDOM;
    pthread_mutex_lock(lock); // The hot line.
    assert(errno == EDOM);
    pthread_mutex_unlock(lock);
}

__attribute__((noinline)) void append_log(void *lock) {
    pthread_mutex_lock(lock);
    pthread_mutex_unlock(lock);
}

__attribute__((noinline)) void look_up(void *lock) {
    pthread_rwlock_rdlock(lock);
    pthread_rwlock_unlock(lock);
}

__attribute__((noinline)) void insert(void *lock) {
    pthread_rwlock_wrlock(lock);
    pthread_rwlock_unlock(lock);
}

static void contend(pthread_mutex_t *lock, void (*waiter)(void *), int microseconds) {
    pthread_mutex_lock(lock);
    pthread_t thread = start_blocked(waiter, lock);
    usleep(microseconds);
    pthread_mutex_unlock(lock);
    pthread_join(thread, NULL);
}

static void contend_for_table(void (*waiter)(void *)) {
    pthread_rwlock_wrlock(&table_lock);
    pthread_t thread = start_blocked(waiter, &table_lock);
    pthread_rwlock_unlock(&table_lock);
    pthread_join(thread, NULL);
}

static void await_child(void) {
    int status;
    assert(wait(&status) > 0 && status == 0);
}

int main(int count, char **arguments) {
    alarm(100);
    const char *scene = arguments[1];
    if (!strcmp(scene, "mixed")) {
        update_ledger(&idle_lock);
        contend(&warm_lock, append_log, 0);
        contend_for_table(look_up);
        contend_for_table(insert);
        for (int i = 0; i < 4; i++) contend(&hot_lock, update_ledger, 150000);
        contend(&hot_lock, append_log, 0);
    } else if (!strcmp(scene, "once")) {
        contend(&hot_lock, update_ledger, 0);
    } else if (!strcmp(scene, "family")) {
        contend(&warm_lock, append_log, 0);
        assert(chdir("/") == 0);
        if (fork() == 0) {
            contend(&hot_lock, update_ledger, 0);
            _exit(0);
        }
        await_child();
        execl(arguments[0], arguments[0], "once", NULL);
        abort();
    } else if (!strcmp(scene, "serve")) {
        contend(&hot_lock, update_ledger, 0);
        pthread_mutex_lock(&warm_lock);
        start_blocked(append_log, &warm_lock);
        fprintf(stderr, "%d\n", getpid());
        for (;;) pause();
    } else {
        return 2;
    }
    return 0;
}
