#include "engine/view/builtin.h"

const Algorithm *const algorithm_table[] = {
	&sssp_algorithm,
	&bfs_algorithm,
	&sswp_algorithm,
	&components_algorithm,
	&pagerank_algorithm,
	&php_algorithm,
	&knn_algorithm,
	&coloring_algorithm,
	&cliques_algorithm,
	&triangles_algorithm,
	&communities_algorithm,
	&vertex_partition_algorithm,
	&edge_partition_algorithm,
	NULL,
};
