/* The tables that print_result() chooses among. */
#pragma once

#include "app/ctl/print/members.h"
#include "cache/base/text.h"

#include <stdio.h>

void print_partitions(const json_t *partitions);
void print_sites(const json_t *sites);
void print_resources(const json_t *resources);
void print_peers(const json_t *result);
void print_pool(const json_t *result);
void print_community(const json_t *result);
void print_channels(const json_t *result);
void print_route(const json_t *result);
void print_overlay(const json_t *result);
void print_disks(const json_t *result);
