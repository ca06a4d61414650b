// Shares its locks with code that looks the lock functions up in libc, and prints who served them.
//
//   host deepbind PLUGIN | handle | dlmopen PLUGIN | late-dlmopen PLUGIN OPENER
#include "workload.h"
#include <sys/prctl.h>

__attribute__((weak)) void *open_apart(const char *path);

#define IN_LIBC(name) dlsym(dlopen("libc.so.6", RTLD_LAZY), #name)

static void *symbol(void *library, const char *name) {
    HOLDS(library);
    return dlsym(library, name);
}

int main(int count, char **arguments) {
    HOLDS(count > 1);
    const char *how = arguments[1];
    if (!strcmp(how, "deepbind")) {
        void *plugin = dlopen(arguments[2], RTLD_NOW | RTLD_DEEPBIND);
        EQUAL(*(void **)symbol(plugin, "plugin_prctl"), dlsym(RTLD_DEFAULT, "prctl"));
        start_workload(symbol(plugin, "plugin_calls"));
    } else if (!strcmp(how, "handle")) {
        static calls found;
        found = (calls)CALLS(IN_LIBC);
        start_workload(&found);
    } else if (!strcmp(how, "dlmopen")) {
        start_workload(symbol(open_apart(arguments[2]), "plugin_calls"));
    } else {
        typeof(&open_apart) opener = symbol(dlopen(arguments[3], RTLD_NOW), "open_apart");
        // There is room for fewer namespaces than this, so each must be freed.
        REPEAT(20) SUCCEEDS(dlclose(opener(arguments[2])));
        void *plugin = opener(arguments[2]);
        ((void (*)(void))symbol(plugin, "plugin_counts_with_threads"))();
        start_workload(symbol(plugin, "plugin_calls"));
    }
    finish_workload();
    dprintf(1, setting_is("VSYNC_LOCK", "glibc") ? "glibc" : "vsync");
    _exit(0);
}
