// Opens a plugin with a libc of its own. It is linked into a host, or is itself opened later.
#include <dlfcn.h>

void *open_apart(const char *path) { return dlmopen(LM_ID_NEWLM, path, RTLD_NOW); }
