#include "harness/roster.h"

#include <stdio.h>

#include "engine/view/builtin.h"
#include "harness/expect.h"

const RosterEntry roster[] = {
	{&sssp_algorithm, "source=1"},
	{&sssp_algorithm, "source=2,3 direction=in"},
	{&bfs_algorithm, "source=1,2"},
	{&sswp_algorithm, "source=1"},
	{&sssp_algorithm, "source=1,2,3 with_origin=true"},
	{&sswp_algorithm, "source=1,3 direction=in with_origin=true"},
	{&components_algorithm, ""},
	{&components_algorithm, "with_size=true label=stable"},
	{&strong_components_algorithm, ""},
	{&strong_components_algorithm, "with_size=true"},
	{&topological_algorithm, ""},
	{&pagerank_algorithm, ""},
	{&pagerank_algorithm, "source=1,3 weighted=false damping=0.6 tolerance=1e-7"},
	{&php_algorithm, "source=2"},
	{&knn_algorithm, "k=3"},
	{&knn_algorithm, "k=1 direction=in"},
	{&coloring_algorithm, ""},
	{&cliques_algorithm, ""},
	{&triangles_algorithm, ""},
	{&communities_algorithm, ""},
	{&communities_algorithm, "max_size=5 weighted=false"},
	{&vertex_partition_algorithm, "parts=3 method=kgggp"},
	{&vertex_partition_algorithm, "parts=5 method=fennel"},
	{&edge_partition_algorithm, "parts=3 method=dne"},
	{&edge_partition_algorithm, "parts=5 method=hdrf"},
};

const size_t roster_size = COUNT_OF(roster);

OptionText
roster_options(const RosterEntry *entry, Strategy strategy)
{
	OptionText options;

	if (strategy == STRATEGY_LAYERED && entry->algorithm->repair_layered == NULL)
		strategy = STRATEGY_FLAT;
	snprintf(options.text, sizeof options.text, "%s strategy=%s", entry->options,
			 strategy_words[strategy]);
	return options;
}
