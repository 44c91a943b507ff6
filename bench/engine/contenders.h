/*
 * The systems that are timed. Each runs a trial and reports its steps.
 */
#ifndef INCGRAPH_BENCH_CONTENDERS_H
#define INCGRAPH_BENCH_CONTENDERS_H

#include "report.h"

/* The engine's load, first computation and workloads. */
extern void time_engine(Trial *trial, Strategy strategy);

/* The engine starting over on the loaded graph. */
extern void time_recompute(Trial *trial);

/* For --quality: a partition or communities from scratch, at the end of each workload. */
extern void time_afresh(Trial *trial);

/* For --routing. False if the index gave a wrong answer. */
extern bool time_routing(Memory *memory, const EdgeList *list, const Settings *settings);

/* igraph from scratch, if it has the algorithm. Ends the program if igraph is not built in. */
extern void time_igraph(Trial *trial);

/* The files that peers read, as --help describes them. */
extern void peer_write_files(const Script *script, const char *directory);
extern void peer_remove_files(const char *directory);

extern void time_peer(Trial *trial, const Peer *peer, const char *directory);

#endif
