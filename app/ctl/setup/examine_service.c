/* Whether the planes have the CPUs, files and kernel's ports that they need. */
#include "app/ctl/commands.h"
#include "app/ctl/setup/examination.h"
#include "control/community/socket.h"
#include "control/monitor/monitor.h"
#include "control/overlay/dht_process.h"
#include "host/nic.h"
#include "host/privileges.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#define UDEV_RULES "/etc/udev/rules.d/90-umbel.rules"

void examine_cores(struct examination *exam) {
    const struct core_list *cores = &exam->settings->workers.cores;
    cpu_set_t isolated = cpus_in(fact_in("/sys/devices/system/cpu/isolated")),
              online = cpus_in(fact_in("/sys/devices/system/cpu/online"));
    char list[WORKERS_MAX * 6] = "";
    struct builder out = BUILDER_ON(list);
    bool are_isolated = true;
    for (uint32_t i = 0; i < cores->count; i++) {
        if (!CPU_ISSET(cores->each[i], &online)) {
            note(exam, "cores", FAULT, "CPU %u is offline\ntake it out of workers.cores",
                 cores->each[i]);
            return;
        }
        put_format(&out, "%s%u", i > 0 ? "," : "", cores->each[i]);
        are_isolated &= CPU_ISSET(cores->each[i], &isolated);
        CPU_CLR(cores->each[i], &online);
    }
    if (CPU_COUNT(&online) == 0)
        note(exam, "cores", WARNING,
             "no CPU is left for the control plane\ntake CPU 0 out of workers.cores");
    else if (!are_isolated)
        note(exam, "cores", WARNING,
             "other tasks may run on the workers' CPUs\n"
             "add isolcpus=%1$s nohz_full=%1$s rcu_nocbs=%1$s" ON_THE_COMMAND_LINE,
             list);
    else
        note(exam, "cores", FINE, "%s are isolated", list);
}

/* A name such as /dev/sdb can pass to another disk at the next boot, and one under by-id cannot. */
static struct fact lasting_name(const char *path) {
    struct fact name;
    struct stat device, other;
    glob_t links;
    size_t count = paths_matching(&links, "/dev/disk/by-id/*");
    bool is_link = lstat(path, &device) != 0 || S_ISLNK(device.st_mode);
    for (size_t i = 0; !is_link && i < count; i++) {
        is_link = stat(links.gl_pathv[i], &other) == 0 && other.st_rdev == device.st_rdev;
        path = is_link ? links.gl_pathv[i] : path;
    }
    snprintf(name.string, sizeof name.string, "%s==\"%s\"", is_link ? "SYMLINK" : "KERNEL",
             path + strlen("/dev/"));
    globfree(&links);
    return name;
}

/* udev makes a device anew at each boot, and puts its owner back whenever it has been written. */
static void advise_udev_rule(struct examination *exam, const char *user, const char *path) {
    char rule[sizeof(struct fact) + 128];
    snprintf(rule, sizeof rule, "SUBSYSTEM==\"block\", %s, OWNER=\"%s\"", lasting_name(path).string,
             user);
    note(exam, "privileges", FAULT,
         "%s may not be able to write %s after a reboot\n"
         "run: echo '%s' >>" UDEV_RULES
         " && udevadm control --reload && udevadm trigger --settle %s",
         user, path, rule, quoted(path).string);
}

/* The rules that we advise name one disk each. One in any other file is taken on trust. */
static bool has_udev_rule(const char *user, const char *path) {
    struct fact name = lasting_name(path);
    char owner[64], line[1024];
    bool has_rule = false;
    glob_t files;
    size_t count = paths_matching(&files, "/etc/udev/rules.d/*.rules");
    snprintf(owner, sizeof owner, "=\"%s\"", user);
    for (size_t i = 0; i < count; i++) {
        FILE *file = fopen(files.gl_pathv[i], "re");
        bool is_ours = strcmp(files.gl_pathv[i], UDEV_RULES) == 0;
        while (file != NULL && fgets(line, sizeof line, file) != NULL)
            has_rule |= line[0] != '#' && strstr(line, "OWNER") != NULL &&
                        strstr(line, owner) != NULL &&
                        (!is_ours || strstr(line, name.string) != NULL);
        if (file != NULL)
            fclose(file);
    }
    globfree(&files);
    return has_rule;
}

/* Whether that is so by a rule of udev's or by the user's groups, and not by chown. */
static bool may_always_write(const struct account_ids *ids, const char *path,
                             const struct stat *device) {
    if (ids->name == NULL)
        return true;
    return privileges_allow(ids, path, R_OK | W_OK) &&
           (device->st_uid != ids->user || has_udev_rule(ids->name, path));
}

static bool is_within(const char *path, const char *directory) {
    size_t len = strlen(directory);
    return strncmp(path, directory, len) == 0 && (path[len] == '/' || path[len] == '\0');
}

/* The unit has ProtectHome, PrivateTmp and ProtectSystem. */
static bool is_hidden_by_unit(const char *path, int mode) {
    static const char *const hidden[] = {"/home", "/root", "/run/user", "/tmp", "/var/tmp"};
    static const char *const read_only[] = {"/boot", "/etc", "/usr"};
    bool is_hidden = false;
    for (size_t i = 0; i < COUNT_OF(hidden); i++)
        is_hidden |= is_within(path, hidden[i]);
    for (size_t i = 0; mode & W_OK && i < COUNT_OF(read_only); i++)
        is_hidden |= is_within(path, read_only[i]);
    return is_hidden;
}

static void examine_file(struct examination *exam, const struct account_ids *ids, const char *path,
                         int mode) {
    const char *user = ids->name != NULL ? ids->name : "root",
               *verb = mode & W_OK ? "write" : "read";
    struct fact word = quoted(path);
    struct stat status;
    bool exists = stat(path, &status) == 0, is_directory = mode & X_OK;
    bool has_file_in_the_way = exists ? is_directory && !S_ISDIR(status.st_mode) : errno == ENOTDIR;
    if (path[0] == '\0')
        return;
    if (strcmp(exam->config_path, USUAL_CONFIG) == 0 && is_hidden_by_unit(path, mode)) {
        note(exam, "privileges", FAULT,
             "the systemd unit does not let Umbel %s %s\nchoose a place under /var or /srv", verb,
             path);
    } else if (has_file_in_the_way) {
        note(exam, "privileges", FAULT,
             "%s needs a directory where there is a file\nchoose another place", path);
    } else if (exists && S_ISBLK(status.st_mode) && text_starts(text_of(path), TEXT("/dev/"))) {
        if (!may_always_write(ids, path, &status))
            advise_udev_rule(exam, user, path);
    } else if ((!exists && is_directory) || privileges_allow(ids, path, mode)) {
        return; /* umbeld makes its state_dir */
    } else if (!exists && text_starts(text_of(path), TEXT("/dev/"))) {
        note(exam, "privileges", FAULT, "there is no %s\nchoose one of those in: lsblk", path);
    } else if (!exists) {
        note(exam, "privileges", FAULT,
             "%1$s cannot write %2$s\nrun: install -D -o %1$s -m 640 /dev/null %3$s", user, path,
             word.string);
    } else if (mode & W_OK) {
        note(exam, "privileges", FAULT, "%1$s cannot write %2$s\nrun: chown %3$s%1$s: %4$s", user,
             path, is_directory ? "-R " : "", word.string);
    } else {
        note(exam, "privileges", FAULT,
             "%1$s cannot read %2$s\nrun: chgrp %3$u %4$s && chmod g+r %4$s", user, path,
             ids->group, word.string);
    }
}

void examine_user(struct examination *exam) {
    const struct settings *settings = exam->settings;
    const char *user = settings->privileges.user;
    struct account_ids ids;
    struct error error;
    if (!privileges_find(user, &ids, &error)) {
        note(exam, "privileges", FAULT, "there is no user %1$s\nrun: useradd --system %1$s", user);
        return;
    }
    if (user[0] == '\0')
        note(exam, "privileges", WARNING,
             "both planes would stay root\nadd: privileges = { user = \"umbel\"; };");
    else
        note(exam, "privileges", FINE, "both planes become %s", user);
    examine_file(exam, &ids, exam->config_path, R_OK);
    examine_file(exam, &ids, settings->trust.identity, R_OK);
    examine_file(exam, &ids, settings->trust.revoked, R_OK);
    examine_file(exam, &ids, settings->tls.ticket_key, R_OK);
    for (uint32_t i = 0; settings->sites.uses_tls && i < site_count(&settings->sites); i++) {
        const struct site_tls *tls = &site_at(&settings->sites, i)->tls;
        const struct relative_array *files[] = {&tls->pairs[0].certificate,
                                                &tls->pairs[0].key,
                                                &tls->pairs[1].certificate,
                                                &tls->pairs[1].key,
                                                &tls->for_origins.certificate,
                                                &tls->for_origins.key,
                                                &tls->origin_ca};
        for (size_t at = 0; at < COUNT_OF(files); at++)
            if (files[at]->count > 0)
                examine_file(exam, &ids, relative_text(files[at]).data, R_OK);
    }
    examine_file(exam, &ids, settings->state_dir, W_OK | X_OK);
    examine_file(exam, &ids, settings->log.access, W_OK);
    for (uint32_t i = 0; i < settings->disk.count; i++)
        examine_file(exam, &ids, settings->disk.each[i].path, R_OK | W_OK);
}

static bool may_listen(const struct settings *settings, struct error *error) {
    if (settings->community.role != ROLE_NONE) {
        int fd = node_socket_open((uint16_t)settings->community.port, error);
        if (fd < 0)
            return fail(error, "community.port: %s", error->message);
        close(fd);
    }
    return monitor_may_listen(settings, error) &&
           (!uses_overlay(settings) || dht_may_listen((uint16_t)settings->overlay.port, error));
}

/* 0 unless one of them is root's. */
static uint64_t privileged_port(const struct settings *settings) {
    const uint64_t ports[] = {
        settings->metrics.listen.port,
        settings->community.role != ROLE_NONE ? settings->community.port : 0,
        uses_overlay(settings) ? settings->overlay.port : 0,
        uses_multicast(settings) ? settings->multicast.port : 0,
    };
    long least = number_in(fact_in("/proc/sys/net/ipv4/ip_unprivileged_port_start"));
    for (size_t i = 0; i < COUNT_OF(ports); i++)
        if (ports[i] != 0 && (long)ports[i] < least)
            return ports[i];
    return 0;
}

void examine_listeners(struct examination *exam) {
    const struct settings *settings = exam->settings;
    const char *interface = settings->multicast.interface;
    struct error error;
    if (uses_overlay(settings) && !dht_is_installed(&error))
        note(exam, "overlay", FAULT, "%s\nrun: apt-get install umbel-dht", error.message);
    if (uses_multicast(settings) && !nic_exists(interface))
        note(exam, "listeners", FAULT,
             "the kernel has no interface %s\nchoose multicast.interface among: ip link",
             interface);
    if (settings->privileges.user[0] != '\0' && privileged_port(settings) != 0)
        note(exam, "listeners", FAULT,
             "only root may listen on the kernel's port %u\nchoose one above 1023",
             (unsigned)privileged_port(settings));
    else if (exam->running == NULL && !may_listen(settings, &error))
        note(exam, "listeners", FAULT, "%s\nchoose another, or stop what has it", error.message);
}
