# Graphs on a logical subscriber, and a commit that waits for a standby.
use strict;
use warnings;

use IncgraphTest;
use Test::More;

my $primary = start_node('primary');
sql($primary, $TRIANGLE . q{
	SELECT incgraph.create_view('kept', 'g', 'sssp', '{"source": 1}', stored => true);
	CREATE TABLE ferry (port int PRIMARY KEY, goes_to int);
	SELECT incgraph.add_edges('g', 'ferry', 'port', 'goes_to');
	CREATE PUBLICATION everything FOR ALL TABLES;
});

my $subscriber = start_node('subscriber');
sql($subscriber, $TRIANGLE . qq{
	TRUNCATE edge;
	CREATE TABLE kept (vertex int PRIMARY KEY, distance float8, parent int);
	CREATE TABLE ferry (port int PRIMARY KEY, goes_to int);
	SELECT incgraph.add_edges('g', 'ferry', 'port', 'goes_to');
	CREATE SUBSCRIPTION s CONNECTION '@{[ $primary->connstr ]} dbname=postgres' PUBLICATION everything;
});
$subscriber->wait_for_subscription_sync($primary, 's');

for my $case (
	[ 'SELECT 1', '2' ],
	[ 'UPDATE edge SET weight = 2 WHERE id = 2', '3' ],
	[ 'DELETE FROM edge WHERE id = 2', '5' ],
	[ 'INSERT INTO ferry VALUES (2, 3)', '2' ],
	[ 'TRUNCATE ferry', '5' ],
	[ 'TRUNCATE edge', '' ],
	[ 'INSERT INTO edge VALUES (1, 1, 2, 1), (2, 2, 3, 1), (3, 1, 3, 5)', '2' ])
{
	my ($statement, $distance) = @$case;

	# The last commit flushes the worker's, which does not wait for the disk.
	sql($primary, "$statement; SELECT incgraph.sync('g'); SELECT pg_logical_emit_message(true, '', '')");
	$primary->wait_for_catchup('s');
	is(shared($subscriber, $TO_3), $distance, "the subscriber's own graph after $statement");
	is(sql($subscriber, $TO_3 =~ s/dist /kept /r), $distance, 'and the stored view that it is sent');
}
sql($subscriber, 'DROP SUBSCRIPTION s');

sql($primary, 'UPDATE edge SET weight = 1.5 WHERE id = 3');

# A commit that waits for a standby is in the commit log, and yet visible to nobody.
sql($primary, "ALTER SYSTEM SET synchronous_standby_names = 'nobody'; SELECT pg_reload_conf()");
wait_until($primary, "current_setting('synchronous_standby_names') = 'nobody'", 'a standby is demanded');
$primary->restart;
my $waiter = $primary->background_psql('postgres');
$waiter->query_safe($TO_3);
$waiter->query_until(qr/sent/, "\\echo sent\nUPDATE edge SET weight = 5 WHERE id = 3;\n");
wait_until($primary, "count(*) = 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'", 'a commit waits');
is(shared($primary, $TO_3), '1.5', 'a read neither waits for it nor sees it');
is(shared($primary, "SET synchronous_commit = local; SELECT FROM incgraph.reload('g'); $TO_3"), '1.5', 'nor does a load');
sql($primary, 'ALTER SYSTEM RESET synchronous_standby_names; SELECT pg_reload_conf()');
$waiter->query_safe('SELECT 1');
$waiter->quit;
is(shared($primary, $TO_3), '2', 'but it is there once it is visible');

finish($primary, $subscriber);
