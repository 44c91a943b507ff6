# Shared graphs on a standby and on that standby's own, with private computing switched off.
use strict;
use warnings;

use IncgraphTest;
use Test::More;

my $primary = start_node('primary', 'autovacuum = off', 'wal_keep_size = 64MB');
sql($primary, q{
	CREATE TABLE edge (source int, target int, weight float8, note text) PARTITION BY LIST (source);
	CREATE TABLE first PARTITION OF edge FOR VALUES IN (1, 2);
	INSERT INTO edge VALUES (1, 2, 1), (2, 3, 1), (1, 3, 5);
	CREATE TABLE ferry (source int, target int);
	SELECT incgraph.add_edges(incgraph.create_graph('g', 'edge', weight => 'weight'), 'ferry');
	SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 1}');
	SELECT incgraph.create_view('kept', 'g', 'sssp', '{"source": 1}', stored => true);
	SELECT incgraph.create_view('color', 'g', 'coloring', stored => true);
	BEGIN; SAVEPOINT s; UPDATE edge SET weight = 2 WHERE source = 2; RELEASE s; PREPARE TRANSACTION 'early'});
my $near = start_standby('near', $primary, 'max_standby_streaming_delay = -1', 'incgraph.max_workers = 1');
my $far = start_standby('far', $near);

sub replay
{
	my $position = sql($primary, "SELECT FROM pg_logical_emit_message(true, '', ''); SELECT pg_current_wal_flush_lsn()");

	$_->poll_query_until('postgres', "SELECT pg_last_wal_replay_lsn() >= '$position'") or die for $near, $far;
	return;
}

my %loads;

sub expect
{
	my ($statements, $distance, $loads, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	sql($primary, $statements);
	replay();
	for my $standby ($near, $far)
	{
		my ($found, $count) = split /\n/, shared($standby, "$TO_3; SELECT loads FROM incgraph.graphs WHERE graph = 'g'::regclass");

		is("$found, " . ($count > ($loads{$standby} // 0) ? 'a load' : 'no load'), "$distance, $loads", $standby->name . ": $name");
		$loads{$standby} = $count;
	}
	return;
}

sub set { return "UPDATE edge SET weight = $_[0] WHERE source = 2" }

expect('', 2, 'a load', 'the first read');
expect("COMMIT PREPARED 'early'", 3, 'a load', 'a writer that was prepared before it');
expect(set(1), 2, 'no load', 'a change');
expect("UPDATE edge SET note = 'x'; VACUUM FREEZE edge", 2, 'no load', 'writes that change no edge');
expect("BEGIN; SAVEPOINT s; @{[ set(2) ]}; RELEASE s; SAVEPOINT t; DELETE FROM edge; ROLLBACK TO t; PREPARE TRANSACTION 'p'",
	2, 'no load', 'a prepared writer with savepoints');
expect("COMMIT PREPARED 'p'", 3, 'no load', 'and its commit');
expect('CREATE TABLE rest PARTITION OF edge DEFAULT; BEGIN; INSERT INTO ferry VALUES (1, 7); INSERT INTO edge VALUES (7, 3, 0.5); COMMIT',
	1.5, 'no load', 'a new partition, and two tables at once');

configure($primary, 'incgraph.feed_standbys', 'off');
expect('DELETE FROM rest', 3, 'a load', 'a primary that does not feed');
expect('TRUNCATE first; INSERT INTO first VALUES (1, 2, 1), (2, 3, 1)', 2, 'a load', 'and truncates');
configure($primary, 'incgraph.feed_standbys', 'on');

my $reader = $near->background_psql('postgres');
$reader->query_safe('SET incgraph.max_private_edges = 0; BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
expect(set(4), 5, 'no load', 'the feed is back');
is($reader->query_safe("$TO_3; COMMIT"), '2', 'an older snapshot is patched');
$reader->quit;

sql($primary, "SELECT incgraph.sync('g')");
replay();
is(sql($near, "SELECT FROM incgraph.sync('g'); SELECT distance FROM kept WHERE vertex = 3"), '5', 'stored views reach a standby');
is(wrong_rows($near), '0', 'and verify there');
is(sql($near, "SELECT bool_and(incgraph.value('color', vertex) = color) FROM color"), 't', "a placement is the primary's");
wait_until($near, 'wal_lag_bytes = 0 FROM incgraph.graphs', 'the status shows no lag');
is(sql($primary, 'SELECT wal_lag_bytes IS NULL FROM incgraph.graphs'), 't', 'and none at all on a primary');

my $worker = sql($near, 'SELECT worker_pid FROM incgraph.graphs');
kill 'STOP', $worker;
sql($primary, "SELECT pg_switch_wal(); @{[ set(5) ]}; SELECT pg_switch_wal(); CHECKPOINT; SELECT pg_switch_wal(); CHECKPOINT");
replay();
is(sql($near, 'SELECT wal_lag_bytes > 0 FROM incgraph.graphs'), 't', 'a worker that falls behind shows its lag, and replay goes on');
configure($near, 'wal_keep_size', '0');
sql($near, 'CHECKPOINT');
kill 'CONT', $worker;
is(shared($near, "$TO_3; SELECT loads FROM incgraph.graphs"), "6\n" . ++$loads{$near}, 'it loads once its segment is gone');

$_->restart for $near, $far;
%loads = ();
expect('', 6, 'a load', 'after a restart');

# While the lock is held, the load would take five minutes, and replay would wait for it.
sql($primary, q{
	CREATE FUNCTION stall(x int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
		IF NOT pg_try_advisory_xact_lock_shared(1) THEN PERFORM pg_sleep(0.001); END IF; RETURN x; END $$;
	CREATE TABLE long AS SELECT v AS source, v AS target FROM generate_series(1, 300000) v;
	SELECT incgraph.create_graph('slow', 'long', weight => 'stall(source)');
	CREATE UNLOGGED TABLE fleeting (source int, target int);
	SELECT incgraph.create_graph('unlogged', 'fleeting')});
replay();
like(error_of($near, "SELECT incgraph.reaches('unlogged', 1, 2)"), qr/0A000.*unlogged/s, 'an unlogged table is refused');
my $holder = $near->background_psql('postgres');
$holder->query_safe('SELECT pg_advisory_lock(1)');
$reader = $near->background_psql('postgres', on_error_stop => 0);
$reader->query_until(qr/go/, "\\echo go\nSELECT incgraph.sync('slow');\n");
wait_until($near, "count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'PgSleep'", 'a slow load runs');
sql($near, "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE query LIKE 'SELECT incgraph.sync%'");
sql($primary, 'TRUNCATE long');
replay();
is(shared($near, "SELECT incgraph.reaches('slow', 1, 1)"), 'f', 'it gives way to replay');

sql($primary, "INSERT INTO long SELECT v, v FROM generate_series(1, 60000) v; SELECT incgraph.reload('slow')");
replay();
shared($near, $TO_3);
$reader->query_until(qr/go/, "\\echo go\nSELECT incgraph.sync('slow');\n");
wait_until($near, "count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND backend_type = 'incgraph helper'", 'a helper scans');
sql($near, "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE query LIKE 'SELECT incgraph.sync%'");
$worker = sql($near, 'SELECT DISTINCT worker_pid FROM incgraph.graphs WHERE worker_pid IS NOT NULL');
kill 'STOP', $worker;
$holder->query_safe('SELECT pg_advisory_unlock(1)');
wait_until($near, "count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'Extension' AND backend_type = 'incgraph helper'", 'and waits for a busy worker');
sql($primary, 'TRUNCATE long');
replay();
kill 'CONT', $worker;
is(shared($near, "SELECT incgraph.reaches('slow', 1, 1)"), 'f', 'it gives way even then');
$_->quit for $holder, $reader;

expect(set(1), 2, 'no load', 'before promotion');
$primary->stop;
$near->promote;
is(shared($near, "@{[ set(2) ]}; $TO_3; SELECT loads FROM incgraph.graphs WHERE graph = 'g'::regclass"), "3\n$loads{$near}",
	'a promoted standby goes on without a load');
wait_until($near, 'distance = 3 FROM kept WHERE vertex = 3', 'and writes its stored views');
is(wrong_rows($near), '0', 'which verify');
$near->wait_for_catchup($far, 'replay', $near->lsn('flush'));
is(shared($far, $TO_3), '3', 'its own standby follows to the new timeline');

$primary->start;
finish($primary, $near, $far);
