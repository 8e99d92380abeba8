/* Preloaded into fda, this counts the calls that change files under $MISHAP_FOLDER, and logs them to $MISHAP_LOG.
   At call number $MISHAP_KILL the process is killed. Sync number $MISHAP_SYNC fails, as on a dying disk. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static int calls, syncs;

static int setting(const char *name) { return getenv(name) ? atoi(getenv(name)) : 0; }

static int watch(const char *call, const char *path) {
    const char *folder = getenv("MISHAP_FOLDER");
    if (strncmp(path, folder, strlen(folder)) != 0) return 0;
    FILE *log = fopen(getenv("MISHAP_LOG"), "a");
    fprintf(log, "%s .%s\n", call, path + strlen(folder));
    fclose(log);
    if (++calls == setting("MISHAP_KILL")) kill(getpid(), SIGKILL);
    return 1;
}

static int watch_descriptor(const char *call, int descriptor) {
    char link[64], path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    return readlink(link, path, sizeof path - 1) > 0 && watch(call, path);
}

int fsync(int descriptor) {
    if (watch_descriptor("sync", descriptor) && ++syncs == setting("MISHAP_SYNC")) return errno = EIO, -1;
    return REAL(fsync)(descriptor);
}

ssize_t write(int descriptor, const void *bytes, size_t count) {
    watch_descriptor("write", descriptor);
    return REAL(write)(descriptor, bytes, count);
}

ssize_t pwrite64(int descriptor, const void *bytes, size_t count, off64_t offset) {
    watch_descriptor("write", descriptor);
    return REAL(pwrite64)(descriptor, bytes, count, offset);
}

int rename(const char *from, const char *to) {
    watch("rename", to);
    return REAL(rename)(from, to);
}

int unlink(const char *path) {
    watch("unlink", path);
    return REAL(unlink)(path);
}
