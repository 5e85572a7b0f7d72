#include "control/cli/protocol.h"

#include "control/config/spelling.h"

#define AS_COMMAND(name, ...) \
    {COMMAND_##name == COMMAND_import_squid ? "import-squid" : #name, __VA_ARGS__},
const struct command commands[COMMAND_COUNT] = {CLI_COMMANDS(AS_COMMAND)
                                                    CLI_COMPOSITES(AS_COMMAND)};

const struct command *command_named(struct text name, struct error *error) {
    struct nearest nearest = {0};
    for (size_t i = 0; i < COMMAND_COUNT; i++) {
        struct text known = text_of(commands[i].name);
        if (text_equal(name, known))
            return &commands[i];
        if (commands[i].summary != NULL)
            nearest_consider(&nearest, name, known, known);
    }
    name = text_first(name, 64);
    if (nearest.word.len > 0)
        fail(error, "unknown command \"%.*s\"; did you mean \"%.*s\"?", TEXT_ARGS(name),
             TEXT_ARGS(nearest.word));
    else
        fail(error, "unknown command \"%.*s\"; umbelctl --help lists them", TEXT_ARGS(name));
    return NULL;
}

bool command_takes(const struct command *command, unsigned count, struct error *error) {
    return (count >= command->least && count <= command->most) ||
           fail(error, "%s takes %s", command->name,
                command->most > 0 ? command->arguments : "no arguments");
}
