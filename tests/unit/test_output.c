#include "control/text/output.h"
#include "tests/support/check.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

struct place {
    char directory[32], path[48], draft[48];
};

static bool write_word(const char *path, const char *word, struct error *error) {
    struct output output;
    if (!output_replace(&output, path, 0600, error))
        return false;
    fputs(word, output.file);
    return output_end(&output, SURVIVES_A_POWER_CUT, error);
}

static struct place place_holding(const char *word) {
    struct place place = {.directory = "/tmp/umbel-output-XXXXXX"};
    EXPECT(mkdtemp(place.directory) != NULL);
    snprintf(place.path, sizeof place.path, "%s/file", place.directory);
    snprintf(place.draft, sizeof place.draft, "%s/file.new", place.directory);
    EXPECT(write_word(place.path, word, &(struct error){0}));
    return place;
}

/* Also fails if a draft was left. */
static void expect_only(const struct place *place, const char *word) {
    char found[32] = "";
    FILE *file = fopen(place->path, "r");
    EXPECT(file != NULL && fgets(found, sizeof found, file) != NULL && fclose(file) == 0);
    assert_string_equal(found, word);
    EXPECT(unlink(place->path) == 0 && rmdir(place->directory) == 0);
}

TEST(a_file_is_replaced_whole) {
    struct place place = place_holding("the longer one");
    EXPECT(write_word(place.path, "new", &(struct error){0}));
    expect_only(&place, "new");
}

TEST(a_failed_write_leaves_the_old_file) {
    struct place place = place_holding("old");
    struct rlimit usual;
    struct error error;
    getrlimit(RLIMIT_FSIZE, &usual);
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){4, usual.rlim_max});
    bool written = write_word(place.path, "too long", &error);
    setrlimit(RLIMIT_FSIZE, &usual);
    EXPECT(!written && strstr(error.message, "File too large") != NULL);
    expect_only(&place, "old");
}

TEST(a_link_is_not_followed) {
    struct place place = place_holding("old");
    EXPECT(symlink(place.path, place.draft) == 0);
    EXPECT(!write_word(place.path, "new", &(struct error){0}));
    EXPECT(unlink(place.draft) == 0);
    expect_only(&place, "old");
}

TEST(creating_overwrites_nothing) {
    struct place place = place_holding("old");
    struct error error;
    EXPECT(!output_create(&(struct output){0}, place.path, 0600, &error));
    EXPECT(strstr(error.message, "File exists") != NULL);
    expect_only(&place, "old");
}
