#include "host/programs.h"

#include <libgen.h>
#include <stdio.h>
#include <unistd.h>

struct fact program_path(const char *name) {
    /* The last is for the tests, in a build directory. */
    static const char *const places[] = {".", "../sbin", "../libexec/umbel", "../app"};
    char own[768] = "";
    struct fact path;
    if (readlink(path_of("/proc/self/exe").string, own, sizeof own - 1) <= 0)
        return (struct fact){""};
    const char *directory = dirname(own);
    for (size_t i = 0; i < COUNT_OF(places); i++) {
        snprintf(path.string, sizeof path.string, "%s/%s/%s", directory, places[i], name);
        if (access(path.string, X_OK) == 0)
            return path;
    }
    return (struct fact){""};
}
