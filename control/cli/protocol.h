/* What umbelctl and the control plane agree on.
 *
 * A request is one line: a command and its arguments, parted by spaces, of which the last takes the
 * rest of the line. The reply is one line of JSON, {"result": ...} or {"error": "..."}. One that
 * takes long is led by spaces. */
#pragma once

#include "cache/base/log.h"
#include "cache/base/text.h"

#define CLI_SOCKET_NAME "control.sock"
#define CLI_LINE_MAX (64 * KIB)
#define CLI_ARGUMENTS_MAX 3

/* The name, the arguments, how few and how many, a summary, and more help. */
#define CLI_COMMANDS(X)                                                                            \
    X(connections_from, "CURSOR", 1, 1, NULL, NULL)                                                \
    X(capture_frames, "SESSION [PROGRAM]", 1, 2, NULL, NULL)                                       \
    X(check_progress, "", 0, 0, NULL, NULL)                                                        \
    X(warm, "RATE,PORT URL", 2, 2, NULL, NULL)                                                     \
    X(overview, "", 0, 0, NULL, NULL)                                                              \
    X(holdings, "", 0, 0, NULL, NULL)                                                              \
    X(purge_everywhere, "URL", 1, 1, NULL, NULL)                                                   \
    X(purge_site, "SITE {hard|soft}-{url|tag|all} [SUBJECT]", 2, 3, NULL, NULL)                    \
    X(purge_site_everywhere, "SITE {hard|soft}-{url|tag|all} [SUBJECT]", 2, 3, NULL, NULL)         \
    X(status, "", 0, 0, "Show whether the cache is ready, and its processes, ports and memory",    \
      "ready is true once both planes are serving.")                                               \
    X(stats, "", 0, 0, "Show the counters",                                                        \
      "The table leaves out those that are 0; --json has them all.")                               \
    X(sites, "[NAME]", 0, 1, "Show each site's requests, hits and bytes, and its origins' health", \
      "Bytes are those of bodies, since umbeld started. get sites.NAME shows a site's keys.")      \
    X(resources, "", 0, 0, "Show which clients, sites and origins hold the most of each resource", \
      "Evictions and refusals are those of the fair shares, since umbeld started.")                \
    X(policy, "", 0, 0, "Show each partition's replacement policy, and how the others would do",   \
      "The scores are the shares of recent traffic that small shadow caches saved.")               \
    X(disk, "[ACTION [PATH]]", 0, 2,                                                               \
      "Show the disks' use, hits and errors, or check or format one",                              \
      "disk check [PATH] reads every record, and drops those that are damaged.\n"                  \
      "disk format PATH overwrites whatever that disk of the configuration holds.")                \
    X(peers, "", 0, 0, "Show the siblings and parents, their digests, and how true those are",     \
      "A hit is a claim by digest or ICP. Misses are sampled: see digest.sample.")                 \
    X(pool, "", 0, 0, "Show the pool's members, their shares, and the traffic between them",       \
      "A member is out while it is silent, has just failed, drains, or is behind with purges.")    \
    X(community, "[ACTION]", 0, 2, "Show the community's members, their tables and their hits",    \
      "On the parent, community invite ADDRESS[:PORT] invites a child that has no parent, and\n"   \
      "community tester gives a key for load tests. To leave, set community.role to none.")        \
    X(channels, "[ACTION]", 0, 3, "Show the multicast channels, or steer them by hand",            \
      "On a pump: channels create PREFIX, and retire PREFIX to leave it to demand again.\n"        \
      "On a filter: channels tune PREFIX, detune PREFIX and auto PREFIX; and channels move\n"      \
      "NETWORK NODE, which hands those clients' interests to another filter.")                     \
    X(route, "[pac|squid]", 0, 1,                                                                  \
      "Show the chain of parents that routing has found, or export it",                            \
      "route pac prints a proxy auto-config file, and route squid prints cache_peer lines.")       \
    X(overlay, "[find URL]", 0, 3,                                                                 \
      "Show the overlay's neighbours, groups, look-up times and savings",                          \
      "Neighbours are the holders that look-ups have named. overlay find URL looks one up,\n"      \
      "and --port names a reverse listener for that.")                                             \
    X(get, "[KEY]", 0, 1, "Show the running value of one key, one group of keys, or all",          \
      "Example: get timeouts")                                                                     \
    X(set, "KEY VALUE", 2, 2, "Change a key until the next reload or restart",                     \
      "Give a list with commas. Example: set access.clients 192.0.2.0/24,198.51.100.0/24")         \
    X(reload, "", 0, 0, "Read the configuration file again",                                       \
      "If the file has an error, or changes a key that needs a restart, nothing changes.")         \
    X(drain, "", 0, 0, "Withdraw this node's route, and wait until its connections have ended",    \
      "It waits for --seconds, or 600. It lasts until resume, or a restart of umbeld.")            \
    X(resume, "", 0, 0, "Take traffic again after drain",                                          \
      "The beacon goes up if the node is well.")                                                   \
    X(purge, "[URL]", 0, 1, "Remove a URL or all under a prefix, or a site's objects by tag",      \
      "End a prefix with *. Example: purge 'http://example.com/old/*'\n"                           \
      "With --site NAME it takes constant time, and touches no other site. It then takes a URL,\n" \
      "a path for all of the site's hosts, --tag TAG or --all. --soft only makes objects stale.\n" \
      "--everywhere also tells the pool, the overlay and HTCP peers, and says who has confirmed.") \
    X(explain, "URL", 1, 1, "Show a URL's key and rule, and why it is or is not cached",           \
      "It does not contact the origin, so the reason for a miss is that of the last response.")    \
    X(lookup, "URL", 1, 1, "Show what is stored for a URL, without counting as a use",             \
      "For a reverse listener the URL is http://, the Host that clients send, and the path.")

/* What umbelctl does by itself, or puts together from many of the requests that have no summary. */
#define CLI_COMPOSITES(X)                                                                         \
    X(top, "", 0, 0, "Show traffic, workers, peers and top hosts, each second",                   \
      "It runs until it is interrupted, or for --count screens.")                                 \
    X(keys, "[KEY]", 0, 1,                                                                        \
      "Show what each key means, and its range, default and whether it is live",                  \
      "It needs no running umbeld. Example: keys timeouts")                                       \
    X(doctor, "[FILE]", 0, 1,                                                                     \
      "Check this machine and a configuration, and print each fault's fix",                       \
      "It changes nothing, and needs no running umbeld. It fails if umbeld could not start.")     \
    X(init, "FILE ADDRESS...", 2, 4, "Write a configuration for this machine's NIC",              \
      "init FILE ADDRESS/LENGTH [GATEWAY [DEVICE]]. The address is for Umbel alone. It never\n"   \
      "chooses an interface that carries the default route. An old FILE is kept as FILE.1.\n"     \
      "DEVICE is a PCI address, for the pci driver, or an interface, for af_xdp.")                \
    X(import_squid, "FILE", 1, 1, "Translate a squid.conf, and list each line that it could not", \
      "It needs no running umbeld. Example: import-squid /etc/squid/squid.conf > umbel.conf")     \
    X(connections, "[NETWORK]", 0, 1,                                                             \
      "List the TCP connections, or those with peers in a network",                               \
      "One that opens or closes meanwhile may be left out, as is TIME-WAIT.")                     \
    X(prefetch, "FILE", 1, 1, "Fetch and store the URLs in a file, or in - for input",            \
      "It has one URL a line; lines that start with # are skipped. --rate limits the bytes a\n"   \
      "second, and --port names a reverse listener. Example: prefetch --rate 50M urls.txt")       \
    X(digest, "FILE [URL...]", 1, 1 << 24, "Check a cache digest, and look up URLs in it",        \
      "It needs no running umbeld. With - for a URL, they are read from input, one a line.")      \
    X(trust, "VERB DIR [NAME]", 0, 3,                                                             \
      "Make the operator's key, and issue and revoke nodes' identities",                          \
      "VERB is init, issue, revoke or list. It needs no running umbeld. Examples:\n"              \
      "trust init ~/umbel-trust; trust issue ~/umbel-trust edge1")                                \
    X(capture, "FILE [FILTER]", 1, 255,                                                           \
      "Write the ports' traffic to a pcap file, or to - for output",                              \
      "FILTER is as for tcpdump. Example: capture out.pcap --seconds 10 host 192.0.2.7")

#define AS_COMMAND_ID(name, ...) COMMAND_##name,
enum command_id { CLI_COMMANDS(AS_COMMAND_ID) CLI_COMPOSITES(AS_COMMAND_ID) COMMAND_COUNT };

struct command {
    const char *name, *arguments;
    unsigned least, most;
    const char *summary, *details;
};

extern const struct command commands[COMMAND_COUNT];

/* NULL if there is none. */
const struct command *command_named(struct text name, struct error *error);

bool command_takes(const struct command *command, unsigned count, struct error *error);
