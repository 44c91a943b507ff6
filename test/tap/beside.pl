# Slow work goes on beside the serving worker, older snapshots live off the history, and worker slots
# are shared out. Slow work here waits for an advisory lock, so that nothing depends on time.
use strict;
use warnings;

use IncgraphTest;
use Test::More;

my $node = start_node('main', 'incgraph.max_workers = 1', 'max_worker_processes = 4', "incgraph.queue_size = '64kB'",
	'max_logical_replication_workers = 0');
my $holder = $node->background_psql('postgres');
my $stuck = "count(*) = 1 FROM pg_stat_activity WHERE backend_type = 'incgraph helper' AND wait_event = 'PgSleep'";
my $end_helpers = "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE backend_type = 'incgraph helper'";

sub set_and_read
{
	my ($weight) = @_;
	return shared($node, "UPDATE edge SET weight = $weight WHERE source = 2; $TO_3");
}

sql($node, $TRIANGLE . q{
	CREATE FUNCTION stall(x int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
		WHILE NOT pg_try_advisory_xact_lock_shared(1) LOOP PERFORM pg_sleep(0.01); END LOOP; RETURN x; END $$;
	CREATE FUNCTION stall_row() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM public.stall(random()::int); RETURN NULL; END $$;
	SELECT incgraph.create_view('kept', 'g', 'sssp', '{"source": 1}', stored => true);
	CREATE TRIGGER stall AFTER UPDATE ON kept FOR EACH ROW EXECUTE FUNCTION stall_row();
	CREATE TABLE other AS SELECT v AS source, v + 1 AS target FROM generate_series(1, 100) v;
	SELECT incgraph.create_view('hops', incgraph.create_graph('slow', 'other', weight => 'stall(source)'), 'bfs', '{"source": 1}');
	SELECT incgraph.sync(graph) FROM incgraph.graphs;
});

$holder->query_safe('SELECT pg_advisory_lock(1)');
set_and_read(2);
wait_until($node, $stuck, "a stored view's trigger stalls a helper");
is(set_and_read(3), '4', 'and no read');
sql($node, $end_helpers);
$holder->query_safe('SELECT pg_advisory_unlock(1)');
is(sql($node, "SELECT FROM incgraph.sync('g'); SELECT distance FROM kept WHERE vertex = 3"), '4',
	'the write of a terminated helper is done again');

sql($node, 'DROP TRIGGER stall ON kept');
$holder->query_safe('SELECT pg_advisory_lock(1)');
sql($node, "SELECT incgraph.reload('slow')");
wait_until($node, $stuck, "an expression stalls a load's helper");
is(set_and_read(1), '2', 'and no read of another graph');
sql($node, $end_helpers);
$holder->query_safe('SELECT pg_advisory_unlock(1)');
is(shared($node, 'SELECT max(depth) FROM hops'), '100', 'the scan of a terminated helper is done again');
sql($node, 'DROP TABLE other, kept CASCADE');

# The history
$holder->query_safe('SET incgraph.max_private_edges = 0; BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
sql($node, "DELETE FROM edge; INSERT INTO edge (source, target, weight) SELECT v, v + 1, 1 FROM generate_series(10, 900) v;
	SELECT incgraph.sync('g'); INSERT INTO edge (source, target, weight) VALUES (1, 3, 9), (7, 8, 1); SELECT incgraph.sync('g')");
is($holder->query_safe("SELECT string_agg(vertex || '=' || distance, ' ' ORDER BY vertex) FROM dist; COMMIT"),
	'1=0 2=1 3=2', 'an old snapshot sees keys that have gone');
configure($node, 'incgraph.history_size', '8kB');
$holder->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
sql($node, "UPDATE edge SET weight = weight + 1; SELECT incgraph.sync('g')");
is($holder->query_safe("DO \$\$ BEGIN PERFORM FROM dist; ASSERT false; EXCEPTION WHEN serialization_failure THEN END \$\$;
	SET LOCAL incgraph.max_private_edges = 1000; $TO_3; COMMIT"), '9', 'one from before the history has to compute privately');
my $bystander = $node->background_psql('postgres');
$bystander->query_safe('BEGIN; SELECT pg_current_xact_id()');
sql($node, "UPDATE edge SET weight = weight + 1 WHERE source > 9; SELECT incgraph.sync('g');
	UPDATE edge SET weight = 0 WHERE source = 7; SELECT incgraph.sync('g')");
$holder->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$bystander->quit;
sql($node, "UPDATE edge SET weight = 11 WHERE source = 1; SELECT incgraph.sync('g')");
is($holder->query_safe("$TO_3; COMMIT"), '10', 'but not for an unrelated transaction that was older than the history');

$holder->query_safe("BEGIN; SELECT FROM incgraph.neighbors('g', 1)");
sql($node, "UPDATE edge SET weight = weight + 1 WHERE source > 9; SELECT incgraph.sync('g')");
$holder->query_safe("DECLARE later CURSOR FOR SELECT (SELECT count(*) FROM incgraph.neighbors('g', vertex)) FROM dist WHERE vertex = 1");
sql($node, "INSERT INTO edge (source, target, weight) VALUES (1, 2, 1); SELECT incgraph.sync('g')");
is($holder->query_safe('FETCH later; COMMIT'), '1', "an earlier statement's patch expires without harm to the next");
sql($node, 'DELETE FROM edge WHERE target = 2');
configure($node, 'incgraph.history_size', '1GB');
is(shared($node, "BEGIN; INSERT INTO edge (source, target, weight) SELECT 3, -v, 1 FROM generate_series(1, 100000) v;
	SELECT count(*) FROM dist; ROLLBACK"), '100002', 'own changes are patched beyond what the queue takes');

# First computations that batches keep interrupting, of which each ends on the graph itself. The
# writer's fresh reads keep it within the queue however slow the worker is, so that no load follows.
sql($node, "INSERT INTO edge (source, target, weight) SELECT v, v + s, 1 + v % 5 FROM generate_series(1, 8000) v, unnest('{1,2,90}'::int[]) s;
	CREATE INDEX ON edge (source); ANALYZE edge; $TO_3");
my $loads = sql($node, 'SELECT loads FROM incgraph.graphs');
$holder->query_until(qr/go/, q{\echo go
	DO $$ BEGIN WHILE to_regclass('enough') IS NULL LOOP
		FOR turn IN 1..100 LOOP
			UPDATE edge SET target = (random() * 9000)::int WHERE id = (SELECT 101000 + (random() * 20000)::int); COMMIT;
		END LOOP;
		PERFORM incgraph.value('dist', 1);
	END LOOP; END $$;
	});
my %options = (knn => '{"k": 5}', pagerank => '{}', communities => '{}', cliques => '{}', components => '{"background": true}',
	sswp => '{"source": 1, "strategy": "layered"}', edge_partition => '{"parts": 4}');
shared($node, "SELECT incgraph.create_view('$_', 'g', '$_', '$options{$_}'); SELECT FROM $_ LIMIT 1") for sort keys %options;

# These searches are long enough to let the writer's batches in, and to be cancelled halfway.
my $agrees = q{SELECT (SELECT count(*) + 1 FROM incgraph.neighbors('g', 1, 99999)) = count(*)
	FROM (WITH RECURSIVE r (v) AS (SELECT 1 UNION SELECT target FROM edge, r WHERE source = v) TABLE r) r;};
my $cancelled = q{SAVEPOINT s; SET LOCAL statement_timeout = 30;
	SELECT count(*) FROM generate_series(1, 100000) v, incgraph.neighbors('g', 1 + v % 2, 99999); ROLLBACK TO s;};
my (undef, $answers, $errors) = $node->psql('postgres',
	"SET incgraph.max_private_edges = 0; BEGIN ISOLATION LEVEL REPEATABLE READ;
	INSERT INTO edge (source, target, weight) VALUES (1, -1, 1);" . "$cancelled $agrees" x 3, on_error_stop => 0);
is($answers, "t\nt\nt", 'searches beside a writer see their snapshot, also after others were cancelled') or diag $errors;
sql($node, 'CREATE TABLE enough ()');
$holder->quit;
is(wrong_rows($node), '0', 'views that were computed beside a writer verify');
is(sql($node, 'SELECT loads FROM incgraph.graphs'), $loads, 'and the graph was not loaded again');
my $labels = 'SELECT md5(string_agg(vertex || community::text, \'\' ORDER BY vertex)) FROM groups';
my $before = sql($node, "SELECT FROM incgraph.create_view('groups', 'g', 'communities', stored => true); $labels");
is(sql($node, "SELECT FROM incgraph.sync('g'); $labels"), $before, 'a view resumes from stored rows that a helper reads');
sql($node, 'DROP TABLE edge CASCADE');

sql($node, q{
	CREATE TABLE edge (source int, target int) PARTITION BY LIST (source);
	CREATE TABLE one PARTITION OF edge FOR VALUES IN (1);
	CREATE TABLE two (LIKE edge);
	SELECT incgraph.create_view('cc', incgraph.create_graph('g', 'edge'), 'components'); TABLE cc});
$holder = $node->background_psql('postgres');
$holder->query_safe('SET incgraph.max_private_edges = 0; BEGIN; INSERT INTO edge VALUES (1, 10)');
sql($node, 'ALTER TABLE edge ATTACH PARTITION two FOR VALUES IN (2)');
is($holder->query_safe('SELECT count(*) FROM cc; INSERT INTO edge VALUES (1, 11); SELECT count(*) FROM cc; COMMIT'), "2\n3",
	'a writer goes on patching while an empty partition is attached');
$holder->quit;
is(sql($node, 'SELECT count(*) FROM cc; SELECT loads FROM incgraph.graphs'), "3\n1", 'and causes no load');
sql($node, 'DROP TABLE edge CASCADE');

# Six databases share four slots, so some workers also have to do without a helper.
for my $tenant (map { "tenant$_" } 1 .. 6)
{
	sql($node, "CREATE DATABASE $tenant");
	sql($node, "CREATE EXTENSION incgraph; $TRIANGLE
		SELECT incgraph.create_view('kept', 'g', 'sssp', '{\"source\": 1}', stored => true)", $tenant);
	still_follows($node, "$tenant gets a worker", $tenant);
}
sql($node, 'UPDATE edge SET weight = 7', 'tenant1');
wait_until($node, 'distance = 7 FROM kept WHERE vertex = 3', 'a write alone brings one back', 'tenant1');

finish($node);
