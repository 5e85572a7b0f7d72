#include "app/ctl/shell.h"

#include "app/ctl/command_line.h"
#include "control/cli/protocol.h"
#include "control/config/keys.h"

#include <editline/readline.h>
#include <histedit.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define HISTORY_LINES 1000
#define WORDS_MAX 256

static char *next_command(const char *start, int is_later) {
    static size_t next;
    for (next = is_later ? next : 0; next < COMMAND_COUNT;) {
        const struct command *command = &commands[next++];
        if (command->summary != NULL && text_starts(text_of(command->name), text_of(start)))
            return strdup(command->name);
    }
    return NULL;
}

static char *next_key(const char *start, int is_later) {
    static size_t next;
    for (next = is_later ? next : 0; config_keys[next].name != NULL;) {
        const char *name = config_keys[next++].name;
        if (text_starts(text_of(name), text_of(start)))
            return strdup(name);
    }
    return NULL;
}

/* NULL leaves it to the names of files. */
static char **complete(const char *start, int from, int to) {
    struct text before = text_trim((struct text){rl_line_buffer, (size_t)from});
    bool wants_command = before.len == 0 || text_equal(before, TEXT("help"));
    bool wants_key = text_equal(before, TEXT("get")) || text_equal(before, TEXT("set")) ||
                     text_equal(before, TEXT("keys"));
    (void)to;
    rl_attempted_completion_over = wants_command || wants_key;
    return wants_command || wants_key
               ? rl_completion_matches(start, wants_key ? next_key : next_command)
               : NULL;
}

/* In a process of its own, so that an interrupt ends only the command. */
static void run_apart(int count, const char *const words[], const char *socket) {
    char *all[WORDS_MAX + 2] = {"umbelctl"};
    memcpy(all + 1, words, (size_t)count * sizeof *words);
    fflush(stdout);
    pid_t child = fork();
    if (child == 0) {
        signal(SIGINT, SIG_DFL);
        exit(run_command_line(count + 1, all, socket, false));
    }
    if (child > 0)
        waitpid(child, NULL, 0);
}

/* False to leave. */
static bool run_line(const char *line, const char *socket) {
    Tokenizer *tokenizer = tok_init(NULL);
    const char **words;
    int count = 0;
    bool is_whole = tok_str(tokenizer, line, &count, &words) == 0 && count <= WORDS_MAX;
    bool leaves =
        is_whole && count == 1 && (strcmp(words[0], "quit") == 0 || strcmp(words[0], "exit") == 0);
    if (!is_whole)
        log_line("a quote is still open, or there are over %u words", WORDS_MAX);
    else if (count > 0 && !leaves)
        run_apart(count, words, socket);
    tok_end(tokenizer);
    return !leaves;
}

int run_shell(const char *socket) {
    char history[PATH_MAX] = "";
    if (getenv("HOME") != NULL)
        snprintf(history, sizeof history, "%s/.umbelctl_history", getenv("HOME"));
    rl_readline_name = "umbelctl";
    rl_attempted_completion_function = complete;
    signal(SIGINT, SIG_IGN);
    using_history();
    stifle_history(HISTORY_LINES);
    read_history(history);
    puts("Type help for the commands, Tab to complete, and quit to leave.");
    bool goes_on = true;
    for (char *line; goes_on && (line = readline("umbel> ")) != NULL; free(line)) {
        if (text_trim(text_of(line)).len == 0)
            continue;
        add_history(line);
        write_history(history);
        goes_on = run_line(line, socket);
    }
    return EXIT_SUCCESS;
}
