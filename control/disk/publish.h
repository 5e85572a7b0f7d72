/* Telling the workers, through the arena, which disks they can use. */
#pragma once

struct tier;

/* Call it after a volume changes state. */
void tier_publish(struct tier *tier);
