# Each limit gives a right answer or an error that names the setting, and writers go on.
use strict;
use warnings;

use IncgraphTest;
use Test::More;

my $node = start_node('main', "incgraph.queue_size = '64kB'", 'max_logical_replication_workers = 0', 'max_worker_processes = 1');
my $grid = 'SELECT v AS source, v + step AS target FROM generate_series(1, 20000) v, unnest(ARRAY[1, 100]) step';

sub states { return sql($node, "SELECT string_agg(state, ' ' ORDER BY graph) FROM incgraph.graphs") }

sql($node, $TRIANGLE . $TO_3);
is(shared($node, "INSERT INTO edge (source, target, weight) SELECT *, 9 FROM ($grid) e; SELECT count(*) FROM dist"),
	'20100', 'a transaction that does not fit in the queue');
is(sql($node, 'SELECT loads FROM incgraph.graphs'), '2', 'loads the graph once more');

# With no slot for a helper, a trigger on a stored view keeps the worker from its queue, until the
# lock below is let go.
my $holder = $node->background_psql('postgres');
sql($node, q{
	SELECT incgraph.create_view('kept', 'g', 'bfs', '{"source": 1}', stored => true);
	CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
		WHILE NOT pg_try_advisory_xact_lock_shared(1) LOOP PERFORM pg_sleep(0.01); END LOOP; RETURN NULL; END $$;
	CREATE TRIGGER stall AFTER INSERT ON kept EXECUTE FUNCTION stall();
	SELECT incgraph.sync('g');
});
$holder->query_safe('SELECT pg_advisory_lock(1)');
sql($node, 'INSERT INTO edge (source, target, weight) VALUES (1, -1, 1)');
wait_until($node, "count(*) = 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'", 'the worker is stuck');
sql($node, 'DO $$ BEGIN FOR v IN 2..3000 LOOP INSERT INTO edge (source, target, weight) VALUES (1, -v, 1); COMMIT; END LOOP; END $$');
is(sql($node, "SELECT pending_changes > 0 AND lag > '0' FROM incgraph.graphs"), 't', 'writers fill the queue and go on');
$holder->quit;
is(shared($node, 'SELECT count(*) FROM dist'), '23100', 'and nothing is lost');
sql($node, 'DROP TABLE edge CASCADE');

$node->append_conf('postgresql.conf', 'max_worker_processes = 8');
$node->restart;

# Room for two of three graphs.
sql($node, "CREATE TABLE edge AS $grid");
sql($node, "SELECT incgraph.create_graph('g$_', 'edge'); SELECT incgraph.create_view('cc$_', 'g$_', 'components')") for 1 .. 3;
shared($node, "SELECT count(*) FROM cc$_") for 2, 3, 1;
my $kilobytes = sql($node, 'SELECT (2.9 * max(memory_bytes) / 1024)::int | 1 FROM incgraph.graphs');
configure($node, 'incgraph.max_memory', "${kilobytes}kB");
wait_until($node, "state = 'unloaded' FROM incgraph.graphs WHERE graph = 'g2'::regclass", 'a lower limit evicts');
is(states(), 'ready unloaded ready', 'the least recently read graph');
sql($node, 'INSERT INTO edge VALUES (0, 1)');
is(states(), 'ready unloaded ready', 'which a write does not load again');
sql($node, "SELECT incgraph.watch('cc3', 'c'); SELECT incgraph.sync('g3'); SELECT incgraph.sync('g1')");
is(shared($node, 'SELECT DISTINCT component FROM cc2'), '0', 'a read does');
is(states(), 'unloaded ready ready', 'at the cost of a graph without a watch');

configure($node, 'incgraph.max_memory', '512kB');
like(error_of($node, 'TABLE cc1'), qr/53400.*incgraph.max_memory/s, 'a graph that does not fit fails');
like(error_of($node, 'BEGIN; DELETE FROM edge WHERE source = 0; TABLE cc1'), qr/53400/, 'privately too');
sql($node, 'DELETE FROM edge WHERE source = 0');
configure($node, 'incgraph.max_memory', '1GB');
is(shared($node, "SELECT DISTINCT component FROM cc$_"), '1', 'until the limit is raised') for 1 .. 3;
sql($node, 'DROP TABLE edge CASCADE');

# A sliding window of ever new vertices, while a cursor stays open and so the history is full.
configure($node, 'incgraph.history_size', '256kB');
sql($node, q{
	CREATE TABLE edge (n int PRIMARY KEY, source text, target text);
	SELECT incgraph.create_graph('g', 'edge');
	SELECT incgraph.create_view('cc', 'g', 'components'), incgraph.create_view('rank', 'g', 'pagerank');
	CREATE PROCEDURE slide(first int, last int) LANGUAGE plpgsql AS $$ BEGIN
		FOR turn IN first..last LOOP
			INSERT INTO edge SELECT v, md5(v::text), md5((v - 1 - v % 7)::text) FROM generate_series(turn * 200, turn * 200 + 199) v;
			DELETE FROM edge WHERE n < (turn - 10) * 200;
			COMMIT;
			PERFORM incgraph.sync('g');
		END LOOP; END $$;
	CALL slide(1, 20);
});
my $cursor = $node->background_psql('postgres');
my $digest = $cursor->query_safe('BEGIN; DECLARE rows CURSOR FOR SELECT vertex FROM cc; SELECT vertex FROM cc');
my $before = sql($node, 'CALL slide(21, 60); SELECT memory_bytes FROM incgraph.graphs');
my $after = sql($node, 'CALL slide(61, 400); SELECT memory_bytes FROM incgraph.graphs');
cmp_ok($after, '<', 1.25 * $before, 'memory stays level');
is($cursor->query_safe('FETCH ALL FROM rows'), $digest, 'and the cursor keeps its keys');
$cursor->quit;
is(wrong_rows($node), '0', 'the views verify');
sql($node, 'DROP TABLE edge CASCADE');

sql($node, q{
	CREATE TABLE edge (tenant int, source int, target int);
	SELECT incgraph.create_view('cc' || t, incgraph.create_graph('g' || t, 'edge', filter => 'tenant = ' || t), 'components')
	FROM generate_series(1, 100) t;
	INSERT INTO edge SELECT t, v, v + 1 FROM generate_series(1, 100) t, generate_series(1, t) v;
	SELECT incgraph.sync(graph) FROM incgraph.graphs;
});
is(sql($node, 'SELECT sum(edges), count(DISTINCT worker_pid) FROM incgraph.graphs'), '5050|2', 'two workers keep a hundred graphs');

$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
$node->restart;
my (undef, $count, $warning) = $node->psql('postgres', 'INSERT INTO edge VALUES (3, 9, 9); SELECT count(*) FROM cc3');
is($count, '5', 'without a worker slot, a session computes by itself');
like($warning, qr/WARNING.*max_worker_processes/s, 'and says why');
like(sql($node, "SELECT error FROM incgraph.views WHERE view = 'cc3'::regclass"), qr/worker/, 'as does the status');

finish($node);
