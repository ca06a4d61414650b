// Checks, threads and clocks for the test programs.
#pragma once
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

struct test {
    const char *file, *name;
    void (*run)(void);
};

// Defines a test, which runner.c runs in a process of its own.
#define TEST(name)                                                             \
    static void name(void);                                                    \
    __attribute__((used, section("tests"))) static const struct test *const    \
        entry_##name = &(const struct test){__FILE__, #name, name};            \
    static void name(void)

#define EQUAL(actual, expected) \
    check_equal((intptr_t)(actual), (intptr_t)(expected), #actual, __FILE__, __LINE__)
#define SUCCEEDS(call) check_equal((call), 0, #call, __FILE__, __LINE__)
#define HOLDS(condition) check_equal(!!(condition), 1, #condition, __FILE__, __LINE__)
#define AWAIT(condition) while (!(condition)) usleep(200)
#define REPEAT(times) for (int round = 0; round < (times); round++)
#define LENGTH(array) ((int)(sizeof(array) / sizeof *(array)))

void check_equal(intptr_t actual, intptr_t expected, const char *text, const char *file, int line);

// glibc's own function, as a process without libvsync would call it.
#define GLIBC(name) ((typeof(&name))glibc_function(#name))
void *glibc_function(const char *name);

// Whether libvsync is loaded and `variable` has `value`.
bool setting_is(const char *variable, const char *value);

// The pthread functions that take one object are bodies too, hence the cast.
typedef int body(void *);
#define BODY(function) ((body *)(void (*)(void))(function))

typedef struct {
    pthread_t handle;
    body *run;
    void *argument;
    _Atomic pid_t id;
    atomic_bool finished;
} thread;

enum { CANCELLED = -1 };

thread *start(body *run, void *argument);
bool is_asleep(thread *);
// Returns once the thread is waiting in the kernel, or has long been spinning.
void await_blocked(thread *);
thread *start_blocked(body *run, void *argument);
// Joins the thread, and returns what its body did, or CANCELLED.
int finish(thread *);
#define ELSEWHERE(function, argument) finish(start(BODY(function), argument))
// Runs `count` threads, which must all return zero.
void together(int count, body *run, void *argument);
// Runs `handler` on a blocked thread, and returns once the thread is blocked again.
void interrupt(thread *, void (*handler)(void));

// The exit code of a child process, or minus the signal that ended it.
int outcome_of(pid_t child);
void *map_zeroed(size_t size, int sharing);

int64_t microseconds(clockid_t);
struct timespec time_in(clockid_t, int64_t micros);
#define IN(clock, micros) ((const struct timespec[]){time_in(clock, micros)})
#define AT(seconds, nanos) (&(const struct timespec){seconds, nanos})
bool has_passed(clockid_t, const struct timespec *);

void init_mutex(pthread_mutex_t *, int type);

// A count that notices when two threads are in its critical section.
typedef struct {
    pthread_mutex_t mutex;
    volatile long value;
} counter;

// Now and then gives up the processor halfway, so that waiters gather even on one processor.
void bump(volatile long *value);
int add_once(void *counter);
enum { MANY = 300 };
int add_many(void *counter);

// Each takes a pthread_rwlock_t, and releases it if it got it.
int read_once(void *rwlock);
int try_read_once(void *rwlock);
int write_once(void *rwlock);

// A flag to wait for.
typedef struct {
    pthread_mutex_t mutex;
    pthread_cond_t cond;
    bool is_set;
} event;

int await_event(void *event);
void set_event(event *);
