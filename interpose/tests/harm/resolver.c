// A library whose IFUNC resolver runs before the libraries ahead of it have been relocated.
#include <pthread.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;

static void go_on(void) {}
static void fail(void) { abort(); }

static void (*resolve(void))(void) {
    int errors = pthread_mutex_lock(&mutex);
    errors += pthread_mutex_unlock(&mutex);
    errors += pthread_rwlock_rdlock(&rwlock);
    errors += pthread_rwlock_unlock(&rwlock);
    return !errors && syscall(SYS_getpid) > 0 && prctl(PR_GET_DUMPABLE) >= 0 ? go_on : fail;
}

static void resolved(void) __attribute__((ifunc("resolve")));

__attribute__((constructor)) static void use_it(void) { resolved(); }
