// Refers to dlmopen, and exports nothing.
#include <dlfcn.h>

__attribute__((used)) static void *open_apart(const char *path) {
    return dlmopen(LM_ID_NEWLM, path, RTLD_NOW);
}
