#include "control/config/flags.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

enum { FIRST_LONG_ONLY = 256 };

static const struct flag common_flags[] = {{"help", NULL, "Show this", .letter = 'h'},
                                           {"version", NULL, "Show the version", .letter = 'V'},
                                           {0}};

struct table {
    size_t count;
    const struct flag *flags[FLAGS_MAX];
    struct option long_ones[FLAGS_MAX + 1];
    char letters[2 * FLAGS_MAX + 1];
};

static void add_flags(struct table *table, const struct flag *flag) {
    for (; flag->name != NULL; flag++, table->count++) {
        ASSERT(table->count < FLAGS_MAX);
        int code = flag->letter != 0 ? flag->letter : FIRST_LONG_ONLY + (int)table->count;
        table->flags[table->count] = flag;
        table->long_ones[table->count] =
            (struct option){flag->name, flag->argument != NULL, NULL, code};
        char *end = strchr(table->letters, '\0');
        end[0] = flag->letter;
        end[1] = flag->letter != 0 && flag->argument != NULL ? ':' : '\0';
    }
}

static void print_usage(const struct command_line *line, const struct table *table) {
    puts(line->usage);
    for (size_t i = 0; i < table->count; i++) {
        const struct flag *flag = table->flags[i];
        char name[32];
        snprintf(name, sizeof name, "%s %s", flag->name,
                 flag->argument != NULL ? flag->argument : "");
        if (flag->heading != NULL)
            printf("\n%s:\n", flag->heading);
        printf(flag->letter != 0 ? "  -%c," : "     ", flag->letter);
        printf(" --%-17s %s\n", name, flag->help);
    }
}

bool flags_parse(const struct command_line *line, void *options, int count, char *words[],
                 struct error *error) {
    struct table table = {0};
    add_flags(&table, line->flags);
    add_flags(&table, common_flags);
    for (int code;
         (code = getopt_long(count, words, table.letters, table.long_ones, NULL)) != -1;) {
        size_t i = 0;
        while (i < table.count && table.long_ones[i].val != code)
            i++;
        if (i == table.count)
            return fail(error, "see --help"); /* getopt has said what is wrong */
        const struct flag *flag = table.flags[i];
        if (code == 'h')
            print_usage(line, &table);
        else if (code == 'V')
            printf("%s " UMBEL_VERSION "\n", line->program);
        else if (flag->switch_at != 0)
            *((bool *)options + flag->switch_at) = true;
        else if (flag->text_at != 0)
            *(const char **)((char *)options + flag->text_at) = optarg;
        else if (!line->apply(options, flag, optarg, error))
            return fail(error, "--%s: %s", flag->name, error->message);
        if (code == 'h' || code == 'V')
            exit(EXIT_SUCCESS);
    }
    return true;
}
