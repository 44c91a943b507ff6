#include "engine/view/builtin.h"

const Algorithm *const algorithm_table[] = {
	&sssp_algorithm,
	&bfs_algorithm,
	&sswp_algorithm,
	&components_algorithm,
	&strong_components_algorithm,
	&topological_algorithm,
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

const Algorithm *
algorithm_variant(const Algorithm *algorithm, const Options *options)
{
	for (int i = 0; i < MAX_VARIANTS; i++)
	{
		const Variant *variant = &algorithm->variants[i];

		if (variant->algorithm != NULL && options->values[variant->option] == variant->value)
			return algorithm_variant(variant->algorithm, options);
	}
	return algorithm;
}
