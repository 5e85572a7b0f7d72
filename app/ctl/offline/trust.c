/* umbelctl trust. It works on the operator's own directory, and needs no umbeld. */
#include "app/ctl/commands.h"
#include "app/ctl/print/result.h"
#include "cache/base/memory.h"
#include "control/cli/json_text.h"
#include "control/trust/files.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define DIRECTORY_MAX (PATH_MAX - 128)

struct office {
    const char *directory;
    struct key_pair keys;
    struct certificates issued, revoked;
};

struct file_path {
    char string[PATH_MAX];
};

static struct file_path path_in(const struct office *office, const char *name, const char *ending) {
    struct file_path path;
    snprintf(path.string, sizeof path.string, "%s/%s%s", office->directory, name, ending);
    return path;
}

#define PATH(office, name) path_in(office, name, "").string

static json_t *path_json(const char *path) {
    json_t *as_it_is = json_string(path);
    return as_it_is != NULL ? as_it_is : json_text(text_of(path));
}

static json_t *init(struct office *office, const char *unused, struct error *error) {
    struct key_seed seed;
    (void)unused;
    randombytes_buf(&seed, sizeof seed);
    for (const char *const *name = (const char *[]){"operator.key", "issued", "revoked", NULL};
         *name != NULL; name++) {
        if (access(PATH(office, *name), F_OK) == 0) {
            fail(error, "%s exists already, and is left as it is", PATH(office, *name));
            return NULL;
        }
    }
    if (!secret_create(PATH(office, "operator.key"), &operator_key_kind, "operator", &seed,
                       error) ||
        !certificates_write(PATH(office, "issued"), &certificate_kind, &office->issued, error) ||
        !certificates_write(PATH(office, "revoked"), &revocation_kind, &office->revoked, error))
        return NULL;
    return json_pack("{so so}", "operator_key", path_json(PATH(office, "operator.key")), "revoked",
                     path_json(PATH(office, "revoked")));
}

/* NULL if that name has no identity in force. */
static const struct certificate *in_force(const struct office *office, const char *name) {
    for (uint64_t i = 0; i < office->issued.count; i++) {
        const struct certificate *each = &office->issued.each[i];
        if (strcmp(each->name, name) == 0 && !certificates_have(&office->revoked, &each->key))
            return each;
    }
    return NULL;
}

static bool add(struct certificates *list, const struct certificate *certificate,
                const struct item_kind *kind, const char *path, struct error *error) {
    if (list->count == CERTIFICATES_MAX)
        return fail(error, "%s has %d lines, which is the limit", path, CERTIFICATES_MAX);
    MAKE_ROOM(list->each, list->capacity, list->count + 1);
    list->each[list->count++] = *certificate;
    return certificates_write(path, kind, list, error);
}

static void remove_if_revoked(const struct office *office, const char *path) {
    struct identity old;
    if (item_read(path, &identity_kind, &old, &(struct error){0}) &&
        certificates_have(&office->revoked, &old.certificate.key))
        unlink(path);
}

static json_t *issue(struct office *office, const char *name, struct error *error) {
    if (in_force(office, name) != NULL) {
        fail(error, "%s has an identity already; revoke that first", name);
        return NULL;
    }
    struct file_path path = path_in(office, name, ".identity");
    struct identity identity = identity_issue(name, &office->keys);
    remove_if_revoked(office, path.string);
    if (!secret_create(path.string, &identity_kind, name, &identity, error))
        return NULL;
    if (!add(&office->issued, &identity.certificate, &certificate_kind, PATH(office, "issued"),
             error)) {
        unlink(path.string); /* or it could never be revoked */
        return NULL;
    }
    return json_pack("{ss so}", "name", name, "identity", path_json(path.string));
}

static json_t *revoke_name(struct office *office, const char *name, struct error *error) {
    const struct certificate *certificate = in_force(office, name);
    if (certificate == NULL) {
        fail(error, "%s has no identity in force; umbelctl trust list shows them", name);
        return NULL;
    }
    struct certificate revocation = *certificate;
    certificate_sign(&revocation, TO_REVOKE, &office->keys);
    if (!add(&office->revoked, &revocation, &revocation_kind, PATH(office, "revoked"), error))
        return NULL;
    return json_pack("{ss so ss}", "name", name, "revoked", path_json(PATH(office, "revoked")),
                     "next", "copy that file to each node's trust.revoked, and reload");
}

static json_t *list(struct office *office, const char *unused, struct error *error) {
    json_t *identities = json_array();
    (void)unused, (void)error;
    for (uint64_t i = 0; i < office->issued.count; i++) {
        const struct certificate *each = &office->issued.each[i];
        json_array_append_new(identities,
                              json_pack("{ss so sb}", "name", each->name, "id",
                                        json_sprintf("%016" PRIx64, key_id(&each->key)), "revoked",
                                        certificates_have(&office->revoked, &each->key)));
    }
    return json_pack("{so}", "identities", identities);
}

static bool read_office(struct office *office, struct error *error) {
    struct key_seed seed;
    if (!item_read(PATH(office, "operator.key"), &operator_key_kind, &seed, error))
        return false;
    office->keys = key_pair_from(&seed);
    return certificates_read(PATH(office, "issued"), &certificate_kind, &office->keys.public,
                             &office->issued, error) &&
           certificates_read(PATH(office, "revoked"), &revocation_kind, &office->keys.public,
                             &office->revoked, error);
}

/* Until the process ends, so that two at once lose nothing. */
static bool lock_directory(const char *directory, bool creates, struct error *error) {
    if (strlen(directory) > DIRECTORY_MAX)
        return fail(error, "expected a directory of up to %d bytes", DIRECTORY_MAX);
    int fd = creates && mkdir(directory, 0700) != 0 && errno != EEXIST
                 ? -1
                 : open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return (fd >= 0 && flock(fd, LOCK_EX) == 0) ||
           fail(error, "%s: %s", directory, strerror(errno));
}

static const struct action {
    const char *name;
    bool takes_name;
    json_t *(*run)(struct office *office, const char *name, struct error *error);
} actions[] = {{"init", false, init},
               {"issue", true, issue},
               {"revoke", true, revoke_name},
               {"list", false, list}};

static const struct action *action_of(const struct invocation *invocation) {
    for (const struct action *action = actions; action < actions + COUNT_OF(actions); action++)
        if (invocation->word_count == 3 + action->takes_name &&
            strcmp(invocation->words[1], action->name) == 0)
            return action;
    return NULL;
}

bool trust_is_understood(const struct invocation *invocation, struct error *error) {
    const struct action *action = action_of(invocation);
    if (action == NULL)
        return fail(error, "expected trust init DIR, issue DIR NAME, revoke DIR NAME or list DIR");
    return !action->takes_name || is_identity_name(text_of(invocation->words[3])) ||
           fail(error,
                "expected a name of up to %d letters, digits, '.', '-' and '_', which starts with "
                "a letter or digit",
                IDENTITY_NAME_MAX);
}

bool manage_trust(const struct invocation *invocation, struct error *error) {
    const struct action *action = action_of(invocation);
    struct office office = {.directory = invocation->words[2]};
    bool is_ready = (sodium_init() >= 0 || fail(error, "libsodium cannot start")) &&
                    lock_directory(office.directory, action->run == init, error) &&
                    (action->run == init || read_office(&office, error));
    json_t *result =
        is_ready ? action->run(&office, action->takes_name ? invocation->words[3] : NULL, error)
                 : NULL;
    if (result != NULL)
        print_result(COMMAND_trust, result, invocation->json);
    json_decref(result);
    free(office.issued.each);
    free(office.revoked.each);
    return result != NULL;
}
