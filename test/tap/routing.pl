# The routing index beside other sessions: under an open cursor, under a stream of writes, and
# without the memory for it. Weights are whole, so its distances equal those of a view with a source.
use strict;
use warnings;

use IncgraphTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main');
my $STATE = 'routing_index FROM incgraph.graphs';
my $COMPARE = 'SELECT d.distance IS NOT DISTINCT FROM (SELECT distance FROM apart WHERE source = 0 AND target = vertex)
	AND d.distance = (SELECT coalesce(sum(weight), 0) FROM incgraph.route(\'g\', 0, vertex)) AS same FROM dist d';
my $ALL_SAME = "SELECT bool_and(same) FROM ($COMPARE WHERE vertex % 97 = 0) c";

sql($node, q{
	CREATE TABLE edge (id serial PRIMARY KEY, source int, target int, weight int);
	INSERT INTO edge (source, target, weight)
	SELECT v, v + step, 1 + (v * 7919 + step) % 97 FROM generate_series(0, 3599) v, unnest('{1, 60}'::int[]) step
	WHERE v + step < 3600 AND (step > 1 OR v % 60 < 59);
	SELECT incgraph.create_graph('g', 'edge', weight => 'weight', directed => false);
	SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 0}');
	SELECT incgraph.create_view('apart', 'g', 'sssp', '{"all_pairs": true}');
});
is(shared($node, $ALL_SAME), 't', 'under auto, a view answers at once');
wait_until($node, "'ready' = $STATE", 'and its index is built in the background');

my $reader = $node->background_psql('postgres');

$reader->query_safe("SET incgraph.max_private_edges = 0; BEGIN; DECLARE c CURSOR FOR $COMPARE WHERE vertex % 53 = 0");
for my $step (
	[ 'reweights', 'UPDATE edge SET weight = 200 - weight WHERE id % 300 = 0' ],
	[ 'deletes', 'DELETE FROM edge WHERE id % 500 = 1' ],
	[ 'new edges and vertices', 'INSERT INTO edge (source, target, weight) VALUES (0, -1, 1), (-1, 3000, 1), (70, 1500, 1)' ],
	[ 'a batch for which all rows are computed anew', 'UPDATE edge SET weight = weight + 1 WHERE id % 20 = 0' ],
	[ 'a new order', 'INSERT INTO edge (source, target, weight) SELECT v, v + 125, 1 FROM generate_series(1, 3400, 5) v' ])
{
	$reader->query_safe('FETCH 1 FROM c');
	sql($node, "$step->[1]; SELECT incgraph.sync('g')");
	wait_until($node, "'ready' = $STATE", "the index follows $step->[0]");
	is($reader->query_safe('FETCH 8 FROM c'), join("\n", ('t') x 8), 'an open cursor keeps its version');
	is(shared($node, $ALL_SAME), 't', 'and a new statement has the new one');
}
$reader->quit;

$node->pgbench(
	'--no-vacuum --client=3 --transactions=40', 0, [qr{processed: 120/120}], [qr{^$}],
	'readers and writers at once',
	{
		'routing_write@4' => q{
			\set id random(1, 7000)
			UPDATE edge SET weight = 1 + (weight * 31) % 150 WHERE id = :id;
			INSERT INTO edge (source, target, weight) SELECT source, -1 - :id, 3 FROM edge WHERE id = :id;},
		'routing_read@1' => "SELECT 1 / bool_and(same)::int FROM ($COMPARE WHERE vertex % 97 = 0 AND vertex >= 0) c;"
	});

# The graph and its views fit, and the index does not.
sql($node, q{SELECT incgraph.alter_view('apart', '{"strategy": "flat"}'); SELECT incgraph.sync('g')});
configure($node, 'incgraph.max_memory', sql($node, 'SELECT (memory_bytes / 1024 + 512) | 1 FROM incgraph.graphs') . 'kB');
my $loads = sql($node, 'SELECT loads FROM incgraph.graphs');

sql($node, q{SELECT incgraph.alter_view('apart', '{"strategy": "layered"}'); SELECT incgraph.sync('g')});
like(sql($node, "SELECT $STATE"), qr/^given up: .* memory/, 'without the memory, the index is given up');
is(shared($node, $ALL_SAME), 't', 'the view answers all the same');
configure($node, 'incgraph.max_memory', '1GB');
wait_until($node, "'ready' = $STATE", 'and gets its index once there is room');
is(sql($node, 'SELECT loads FROM incgraph.graphs'), $loads, 'with no new load');

# A new view would fit but for the index.
sql($node, q{SELECT incgraph.alter_view('apart', '{"strategy": "auto"}'); SELECT incgraph.sync('g')});
configure($node, 'incgraph.max_memory', sql($node, 'SELECT (memory_bytes / 1024 + 32) | 1 FROM incgraph.graphs') . 'kB');
sql($node, q{SELECT incgraph.create_view('parts', 'g', 'components')});
is(shared($node, 'SELECT count(DISTINCT component) FROM parts'), 1, 'a view is computed in place of an index that nobody insists on');
like(sql($node, "SELECT $STATE"), qr/^given up: .* memory/, 'which says why it has gone');

finish($node);
