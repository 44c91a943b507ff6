# A standby's graph beside open writers, recovery conflicts and writes that it is not told of.
use strict;
use warnings;

use IncgraphTest;
use Test::More;

my $primary = start_node('primary', 'autovacuum = off', 'incgraph.max_workers = 1');
sql($primary, q{
	CREATE FUNCTION gate(x int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
		IF pg_current_xact_id_if_assigned() IS NOT NULL THEN PERFORM pg_advisory_xact_lock_shared(x); END IF; RETURN x; END $$;
	CREATE TABLE edge (source int, target int, weight float8) PARTITION BY LIST (source);
	CREATE TABLE first PARTITION OF edge FOR VALUES IN (1, 2);
	CREATE TABLE later (LIKE edge);
	INSERT INTO edge VALUES (1, 2, 1), (2, 3, 1), (1, 7, 0);
	CREATE TABLE ferry (source int, target int, ticket int);
	CREATE UNIQUE INDEX ON ferry (gate(ticket));
	CREATE UNIQUE INDEX ON ferry (source);
	SELECT incgraph.add_edges(incgraph.create_graph('g', 'edge', weight => 'weight'), 'ferry');
	SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 1}');
	CREATE TABLE other AS SELECT 0 AS n});
my $standby = start_standby('standby', $primary, 'max_standby_streaming_delay = 0');

sub replay
{
	my $position = sql($primary, "SELECT FROM pg_logical_emit_message(true, '', ''); SELECT pg_current_wal_flush_lsn()");

	return $standby->poll_query_until('postgres', "SELECT pg_last_wal_replay_lsn() >= '$position'") || die;
}

my $loads = 0;

sub expect
{
	my ($distance, $expected, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	replay();
	my ($found, $count) = split /\n/, shared($standby, "$TO_3; SELECT loads FROM incgraph.graphs WHERE graph = 'g'::regclass");

	is("$found, " . ($count > $loads ? 'a load' : 'no load'), "$distance, $expected", $name);
	return $loads = $count;
}

sub set { return "UPDATE edge SET weight = $_[0] WHERE source = 2" }

sub in_subtransactions
{
	return "DO \$\$ BEGIN FOR i IN 1..200 LOOP BEGIN $_[0]; EXCEPTION WHEN division_by_zero THEN END; END LOOP; END \$\$";
}

my ($writer, $holder) = map { $primary->background_psql('postgres') } 1, 2;

$writer->query_safe('BEGIN; ' . in_subtransactions(set(2)));
expect(2, 'a load', 'the first read, beside a writer with many subtransactions');
$writer->query_safe(in_subtransactions(set(3)));
expect(2, 'no load', 'it writes on');

my $worker = sql($standby, 'SELECT worker_pid FROM incgraph.graphs');
wait_until($standby, 'wal_lag_bytes = 0 FROM incgraph.graphs', 'the worker has caught up');
kill 'STOP', $worker;
is(($standby->psql('postgres', "SET statement_timeout = '10s'; $TO_3"))[1], '2', 'an open writer makes no reader wait for the worker');
kill 'CONT', $worker;
$writer->query_safe('COMMIT');
expect(4, 'no load', 'its commit');

# The insert finds no conflict, writes its row, waits at the first index, and loses at the second.
$holder->query_safe('SELECT pg_advisory_lock(1)');
$writer->query_until(qr/go/, "\\echo go\nINSERT INTO ferry VALUES (8, 9, 1) ON CONFLICT DO NOTHING;\n");
wait_until($primary, "count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'advisory'", 'an insert is under way');
sql($primary, 'INSERT INTO ferry VALUES (8, 9, 2) ON CONFLICT DO NOTHING');
$holder->query_safe('SELECT pg_advisory_unlock(1)');
$writer->query_safe('SELECT 1');
expect(4, 'no load', 'ON CONFLICT takes its row back');
$_->quit for $writer, $holder;

sql($primary, "BEGIN; ALTER TABLE edge ATTACH PARTITION later FOR VALUES IN (7); PREPARE TRANSACTION 'attach'");
configure($primary, 'incgraph.feed_standbys', 'off');
sql($primary, 'INSERT INTO ferry VALUES (7, 3, 3) ON CONFLICT DO NOTHING');
expect(1, 'a load', 'ON CONFLICT without the feed, while a partition is being attached');
sql($primary, "COMMIT PREPARED 'attach'");
expect(1, 'no load', 'the empty partition');
sql($primary, 'INSERT INTO edge VALUES (7, 3, 0.5)');
expect(0.5, 'a load', 'is watched all the same');
configure($primary, 'incgraph.feed_standbys', 'on');

# Each round of the worker's has a snapshot for a moment, which replay here cancels at once.
sql($primary, 'DELETE FROM later; DELETE FROM ferry');
sql($primary, join ';', map { set($_) . '; UPDATE other SET n = n + 1; VACUUM (TRUNCATE false) other' } 1 .. 200);
expect(201, 'no load', 'recovery conflicts cost no graph');

sql($primary, q{CREATE FOREIGN TABLE unsound (vertex int, component int,
	CHECK (incgraph.view_definition('g'::regclass, 'nonsense'::text, '{}'))) SERVER incgraph});
expect(201, 'no load', 'nor does an unsound view');

sql($primary, q{CREATE UNLOGGED TABLE fleeting (source text, target text); SELECT incgraph.create_graph('unlogged', 'fleeting')});
is(sql($primary, q{SELECT pg_current_wal_insert_lsn() AS before \gset
	INSERT INTO fleeting SELECT md5(v::text), md5(v::text) FROM generate_series(1, 2000) v;
	SELECT pg_current_wal_insert_lsn() - :'before' < 50000}), 't', 'the rows of an unlogged table stay out of WAL');

# On the standby, this load would take minutes.
sql($primary, q{
	CREATE FUNCTION stall(x int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
		IF pg_is_in_recovery() THEN PERFORM pg_sleep(0.001); END IF; RETURN x; END $$;
	CREATE TABLE long AS SELECT v AS source, v AS target FROM generate_series(1, 100000) v;
	SELECT incgraph.create_graph('slow', 'long', weight => 'stall(source)')});
replay();
my $reader = $standby->background_psql('postgres', on_error_stop => 0);
my $is_loading = "count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
$reader->query_until(qr/go/, "\\echo go\nSELECT incgraph.sync('slow');\n");
wait_until($standby, $is_loading, 'a slow load runs');
sql($standby, "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE query LIKE 'SELECT incgraph.sync%'");
sql($primary, 'BEGIN; LOCK long; COMMIT');
wait_until($standby, "state = 'unloaded' FROM incgraph.graphs WHERE graph = 'slow'::regclass",
	'it gives way, and is not tried again for a reader who has left');
$reader->quit;

$writer = $primary->background_psql('postgres');
$writer->query_safe('BEGIN; ' . set(9));
configure($primary, 'incgraph.feed_standbys', 'off');
sql($primary, "BEGIN; INSERT INTO later VALUES (7, 3, 7); PREPARE TRANSACTION 'late'");
expect(201, 'no load', 'an open and a prepared writer');
$writer->quit;
$primary->stop;
$standby->promote;
is(shared($standby, "$TO_3; COMMIT PREPARED 'late'; $TO_3"), "201\n7", 'of which the prepared one outlasts promotion');

$primary->start;
finish($primary, $standby);
