# Prepared transactions, terminated workers, crashes and cancels.
use strict;
use warnings;

use IncgraphTest;
use Test::More;

my $node = start_node('main');
my $kept = '(SELECT distance FROM kept WHERE vertex = 3)';
sql($node, $TRIANGLE . q{SELECT incgraph.create_view('kept', 'g', 'sssp', '{"source": 1}', stored => true)});

my %upsets = (
	'nothing' => sub { },
	'a reload' => sub { sql($node, "SELECT incgraph.reload('g')") },
	'a terminated worker' => sub { sql($node, 'SELECT pg_terminate_backend(worker_pid, 60000) FROM incgraph.graphs') },
	'a crash' => sub { $node->stop('immediate'); $node->start });

for my $upset (sort keys %upsets)
{
	sql($node, "UPDATE edge SET weight = 1 WHERE id = 2; SELECT incgraph.sync('g')");
	sql($node, "BEGIN; UPDATE edge SET weight = 3 WHERE id = 2; PREPARE TRANSACTION 'commits'");
	sql($node, "BEGIN; DELETE FROM edge WHERE id = 1; PREPARE TRANSACTION 'aborts'");
	$upsets{$upset}->();
	is(shared($node, $TO_3), '2', "after $upset, prepared transactions neither show nor hold up a read");
	sql($node, "ROLLBACK PREPARED 'aborts'; COMMIT PREPARED 'commits'");
	wait_until($node, "$kept = 4", 'the stored view learns of the commit by itself');
	is(shared($node, $TO_3), '4', 'and so does the live one');
}

# A load finds a writer by the table that it wrote, even when the graph's first table has left since.
sql($node, q{
	CREATE TABLE old (source int, target int);
	CREATE TABLE new (LIKE old);
	SELECT incgraph.add_edges(incgraph.create_graph('h', 'old'), 'new');
	BEGIN; INSERT INTO new VALUES (1, 2); PREPARE TRANSACTION 'second';
	SELECT incgraph.remove_edges('h', 'old');
});
$node->restart;
my $near = "SELECT count(*) FROM incgraph.neighbors('h', 1)";
is(shared($node, "$near; COMMIT PREPARED 'second'; $near; DROP TABLE old, new CASCADE"), "0\n1", 'a prepared write to an added table is not lost');

$node->restart;
is(sql($node, 'SELECT state, loads, worker_pid FROM incgraph.graphs'), 'unloaded|0|', 'status starts nothing');
sql($node, 'UPDATE edge SET weight = 2 WHERE id = 2');
wait_until($node, "$kept = 3", 'the first write after a restart does');

# So does DDL that changes the edges or the stored rows.
for my $ddl ('ALTER TABLE kept ALTER distance TYPE float8 USING 0',
	'ALTER TABLE edge DISABLE TRIGGER ALL; UPDATE edge SET weight = 2 WHERE id = 2; ALTER TABLE edge ENABLE TRIGGER ALL')
{
	$upsets{'a terminated worker'}->();
	sql($node, $ddl);
	wait_until($node, "$kept = 3 AND state = 'ready' FROM incgraph.graphs", 'and DDL');
}

# A worker that is terminated with a stored view behind leaves a successor.
my $locker = $node->background_psql('postgres');
$locker->query_safe('BEGIN; LOCK kept');
sql($node, "UPDATE edge SET weight = 1 WHERE id = 2; $TO_3");
$upsets{'a terminated worker'}->();
$locker->query_safe('COMMIT');
wait_until($node, "$kept = 2", 'a terminated worker is replaced');

# A cursor outlives the worker that published its version.
$locker->query_safe('BEGIN; DECLARE rows CURSOR FOR SELECT distance FROM dist; MOVE 1 IN rows');
$upsets{'a terminated worker'}->();
sql($node, "DELETE FROM edge WHERE id = 2; $TO_3");
is($locker->query_safe('FETCH ALL FROM rows; COMMIT'), "1\n2", 'an open cursor keeps its rows');

# While a load is held up, fresh reads wait and can be cancelled.
sql($node, "SELECT incgraph.sync('g')");
$locker->query_safe('BEGIN; LOCK edge');
sql($node, "SELECT incgraph.reload('g')");
like(error_of($node, "SET statement_timeout = 100; $TO_3"), qr/57014/, 'a wait for a load can be cancelled');

# The timeout ends with the transaction of the statements that \; joins.
my (undef, $after) = $node->psql('postgres',
	"SET LOCAL statement_timeout = 100 \\; SELECT incgraph.watch('dist', 'c'); SELECT 'usable'", on_error_stop => 0);
is($after, 'usable', 'and a cancelled watch leaves the session usable');
is(shared($node, "SET incgraph.consistency = eventual; $TO_3"), '5', 'an eventual read does not wait');
$locker->query_safe('COMMIT');

# A load does not wait for ever for a lock that an expression needs.
sql($node, q{
	CREATE TABLE toll AS SELECT 1 AS price;
	CREATE FUNCTION tolled(float8) RETURNS float8 IMMUTABLE LANGUAGE plpgsql
	AS 'BEGIN RETURN $1 + (SELECT price FROM public.toll); END';
	SELECT incgraph.create_graph('tolls', 'edge', weight => 'tolled(weight)');
});
is($locker->query_safe("BEGIN; LOCK toll; SELECT count(*) FROM incgraph.neighbors('tolls', 1)"), '2', 'its holder computes privately');
like(error_of($node, "SELECT incgraph.neighbors('tolls', 1)"), qr/55P03/, 'for others the graph fails');
$locker->query_safe('COMMIT');
is(shared($node, "SELECT count(*) FROM incgraph.neighbors('tolls', 1)"), '2', 'until the next read');
$locker->quit;

finish($node);
