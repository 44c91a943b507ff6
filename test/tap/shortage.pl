# What a worker does when it is short of memory or of slots. Users' code in a worker or helper stops
# at numbered gates, which are advisory locks, so that each step finds the worker at a known place.
use strict;
use warnings;

use IncgraphTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', 'incgraph.max_workers = 1', 'max_worker_processes = 1', 'max_logical_replication_workers = 0',
	"incgraph.history_size = '64kB'");
my $keeper;
my $WORKER = 'SELECT DISTINCT worker_pid FROM incgraph.graphs';
my $SYNC = 'SELECT incgraph.sync(graph) FROM incgraph.graphs;';
my $STORED = q{SELECT incgraph.create_view('kept', 'g', 'sssp', '{"source": 1}', stored => true);};

sub restart_with_slots
{
	$keeper->quit if $keeper;
	$node->append_conf('postgresql.conf', "max_worker_processes = $_[0]");
	$node->restart;
	$keeper = $node->background_psql('postgres');
	return;
}

# The next writes of stored views stop at gates 1, 2 and so on.
sub close_gates
{
	sql($node, "SELECT setval('next_gate', 1, false)");
	$keeper->query_safe("SELECT pg_advisory_lock(gate) FROM generate_series(1, $_[0]) gate");
	return;
}

sub open_gate { return $keeper->query_safe("SELECT pg_advisory_unlock($_[0])") }

sub await_gate
{
	my ($gate, $process, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return wait_until($node, "count(*) = 1 FROM pg_locks JOIN pg_stat_activity USING (pid)
		WHERE locktype = 'advisory' AND (classid, objid, objsubid) = (0, $gate, 2) AND backend_type = 'incgraph $process'", $name);
}

# A job lets another begin beneath it only once it is 50 ms old. A longer pause changes nothing.
my $AGE = 'SELECT pg_sleep(0.06);';
my $MOVE = 'UPDATE edge SET weight = weight + 1 WHERE source = 1;';

sql($node, $TRIANGLE . $STORED . q{
	CREATE SEQUENCE next_gate;
	CREATE FUNCTION pass(gate int, x int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
		WHILE NOT pg_try_advisory_xact_lock_shared(gate) LOOP
			PERFORM pg_advisory_xact_lock_shared(0, gate), pg_sleep(0.01);
		END LOOP;
		RETURN x; END $$;
	CREATE FUNCTION pass_next() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
		IF NEW.vertex = 3 THEN PERFORM public.pass(nextval('public.next_gate')::int, 0); END IF;
		RETURN NULL; END $$;
	CREATE TRIGGER gate AFTER UPDATE ON kept FOR EACH ROW EXECUTE FUNCTION pass_next();
	SELECT incgraph.create_view('also', 'g', 'sssp', '{"source": 1}', stored => true);
	CREATE TRIGGER gate AFTER UPDATE ON also FOR EACH ROW EXECUTE FUNCTION pass_next();
} . $SYNC);
$keeper = $node->background_psql('postgres');

# No slot for a helper
close_gates(2);
sql($node, $MOVE);
await_gate(1, 'worker', 'without a helper, the worker writes a stored view');
sql($node, $MOVE);
open_gate(1);
await_gate(2, 'worker', 'and then the other');
is(shared($node, "SET incgraph.consistency = eventual; $TO_3"), '4', 'but serves its graphs in between');
open_gate(2);
is(sql($node, "SELECT FROM incgraph.sync('g'); SELECT distance FROM kept NATURAL JOIN also WHERE vertex = 3"), '4', 'both catch up');
sql($node, 'DROP TABLE also');

# No room for a twin. The worker writes stored views after its rounds and before a first computation,
# so what is committed while it stands at a gate reaches it at that computation's first poll.
sql($node, q{
	CREATE TABLE big AS SELECT v AS source, v * step % 5003 AS target, 1 AS weight FROM generate_series(1, 5000) v, generate_series(2, 17) step;
	SELECT incgraph.create_graph('h', 'big', weight => 'weight');
});
my $NEW_VIEW = q{SELECT incgraph.create_view('far', 'h', 'sssp', '{"source": 1, "strategy": "flat"}');};
my $kilobytes = sql($node, "$NEW_VIEW SELECT FROM incgraph.sync('h'); SELECT sum(memory_bytes)::int / 1024 FROM incgraph.graphs") =~ s/.*\n//sr;

for my $case ([ 'the copy', 1.4 ], [ 'a batch beside the copy', 4, 'UPDATE big SET weight = 2 WHERE source > 3000;' ])
{
	my ($what, $room, $batch) = @$case;
	my $offset = -s $node->logfile;

	sql($node, "DROP FOREIGN TABLE far; $SYNC");
	close_gates(3);
	configure($node, 'incgraph.max_memory', (int($room * $kilobytes) | 1) . 'kB');
	my $loads = sql($node, "$MOVE SELECT sum(loads) FROM incgraph.graphs");
	await_gate(1, 'worker', "no room for $what: the worker is held");
	sql($node, "$NEW_VIEW $MOVE");
	open_gate(1);
	await_gate(2, 'worker', 'it is about to compute a view');
	sql($node, "INSERT INTO big VALUES (1, -1, 1); $MOVE $AGE");
	open_gate(2);
	await_gate(3, 'worker', 'a batch has cancelled that');
	sql($node, ($batch // '') . $AGE);
	open_gate(3);
	is(shared($node, 'SELECT distance FROM far WHERE vertex = -1'), '1', 'the view is computed all the same');
	like(slurp_file($node->logfile, $offset), qr/no room to copy/, 'on the graph itself');
	unlike(slurp_file($node->logfile, $offset), qr/has failed/, 'nothing fails');
	is(sql($node, 'SELECT sum(loads) FROM incgraph.graphs'), $loads, 'and no graph is loaded again');
}
configure($node, 'incgraph.max_memory', '1GB');
is(wrong_rows($node), '0', 'the views verify');
sql($node, 'DROP TABLE big CASCADE');

# A scan has more rows than its helper can send ahead, so a pause would keep the table locked.
restart_with_slots(8);
sql($node, q{
	CREATE TABLE long AS SELECT v AS source, v + 1 AS target FROM generate_series(1, 60000) v;
	CREATE TABLE short AS SELECT 1 AS source, 2 AS target;
	SELECT incgraph.create_graph('first', 'long', weight => 'CASE source WHEN 1 THEN pass(1, source) ELSE 1 END');
	SELECT incgraph.create_graph('second', 'short', weight => 'pass(2, source)');
} . $SYNC);
close_gates(2);
sql($node, "SELECT incgraph.reload('first')");
await_gate(1, 'helper', 'a helper scans a table');
shared($node, "$AGE SELECT incgraph.reload('second'); SELECT FROM incgraph.sync('g'); SELECT FROM incgraph.sync('g')");
open_gate(1);
await_gate(2, 'helper', 'another load begins');
wait_until($node, "count(*) = 0 FROM pg_locks WHERE relation = 'long'::regclass", 'but not before that scan is over');
open_gate(2);
is(shared($node, "SELECT count(*) FROM incgraph.neighbors('first', 1) a, incgraph.neighbors('second', 1) b"), '1', 'both loads end');
sql($node, 'DROP TABLE long, short CASCADE');

# Two slots for three databases. Nothing runs after the restart until the write.
restart_with_slots(2);
sql($node, "CREATE DATABASE $_") for 'second', 'third';
close_gates(2);
sql($node, $MOVE);
await_gate(1, 'helper', 'a helper has the last slot');
shared($node, "$MOVE $TO_3");
sql($node, "CREATE EXTENSION incgraph; $TRIANGLE", 'second');
open_gate(1);
await_gate(2, 'worker', 'it leaves when another database needs a worker, though it has more to write');
wait_until($node, "incgraph.sync('g') > 0", 'and that database gets the slot', 'second');
open_gate(2);

sql($node, "SELECT incgraph.sync('g'); ALTER TABLE kept ADD CONSTRAINT near CHECK (distance < 100); UPDATE edge SET weight = 200");
wait_until($node, "state = 'failed' FROM incgraph.views WHERE view = 'kept'::regclass", 'a stored view fails');
my $worker = sql($node, $WORKER);
still_follows($node, 'the other worker is used after that', 'second');
sql($node, "CREATE EXTENSION incgraph; $TRIANGLE", 'third');
wait_until($node, "state = 'ready' FROM incgraph.graphs", 'a third database gets a slot', 'third');
is(sql($node, $WORKER), $worker, 'but not that of the failed view');
sql($node, 'ALTER TABLE kept DROP CONSTRAINT near');
wait_until($node, 'distance = 200 FROM kept WHERE vertex = 3', 'which is written once the cause is gone');
$keeper->quit;

finish($node);
