/* A small file in state_dir that is replaced whole: a heading, a CRC-32, and the bytes. A job
 * writes it. Thread: the control plane's. */
#pragma once

#include "cache/base/text.h"

struct state_file;

/* `heading` is a whole line, and must outlast it. */
struct state_file *state_file_open(const char *state_dir, const char *name, const char *heading);

/* Waits for up to two seconds for what has been saved to be written. */
void state_file_close(struct state_file *file);

enum state_found { STATE_FOUND, STATE_ABSENT, STATE_DAMAGED };

/* Blocks. It logs why a file is damaged, and what follows from that. */
enum state_found state_file_read(struct state_file *file, struct builder *out,
                                 const char *consequence);

/* Copies the bytes, and replaces any that are still waiting. */
void state_file_save(struct state_file *file, struct text bytes);

/* Or waiting to try again. */
bool state_file_is_writing(const struct state_file *file);

/* A write that fails is logged, and tried again every second. */
void state_file_tick(struct state_file *file);
