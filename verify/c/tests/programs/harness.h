// Each file here holds cases. `#if CASE_name // EXPECTED [OPTIONS]` begins one, and the test
// compiles the file once for each. EXPECTED is `verified`, the title of a bug, or `refused: WORDS`.
#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifndef __cplusplus
#include <stdatomic.h>
#include <stdbool.h>
#endif

#define THREAD(name) static void *name(void *argument)
#define GET(cell, order) atomic_load_explicit(&(cell), memory_order_##order)
#define PUT(cell, value, order) atomic_store_explicit(&(cell), value, memory_order_##order)

typedef void *(*body)(void *);

// Runs two or three functions at once. Each is given its number.
static inline void run(body first, body second, body third) {
    body bodies[] = {first, second, third};
    pthread_t handles[3];
    intptr_t count = third ? 3 : 2;
    for (intptr_t index = 0; index < count; index++) pthread_create(handles + index, 0, bodies[index], (void *)index);
    for (intptr_t index = 0; index < count; index++) pthread_join(handles[index], 0);
}
