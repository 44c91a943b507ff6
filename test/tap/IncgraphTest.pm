# What the TAP tests share: clusters with the extension, and a small graph with known answers.
package IncgraphTest;

use strict;
use warnings;

use Exporter 'import';
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT = qw($TRIANGLE $TO_3 start_node start_standby sql shared error_of wait_until configure still_follows
  wrong_rows finish);

our $TRIANGLE = q{
	CREATE TABLE edge (id serial PRIMARY KEY, source int, target int, weight float8);
	INSERT INTO edge (source, target, weight) VALUES (1, 2, 1), (2, 3, 1), (1, 3, 5);
	SELECT incgraph.create_graph('g', 'edge', weight => 'weight');
	SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 1}');
};
our $TO_3 = 'SELECT distance FROM dist WHERE vertex = 3';

# The other arguments are lines for postgresql.conf.
sub start_node
{
	my ($name, @settings) = @_;
	my $node = PostgreSQL::Test::Cluster->new($name);

	$node->init(allows_streaming => 'logical', extra => [ '--encoding=UTF8', '--no-locale' ]);
	$node->append_conf('postgresql.conf', join "\n", 'max_prepared_transactions = 4',
		'log_statement = none', 'max_connections = 30', 'shared_buffers = 32MB', @settings);
	$node->start;
	sql($node, 'CREATE EXTENSION incgraph');
	return $node;
}

sub start_standby
{
	my ($name, $upstream, @settings) = @_;
	my $node = PostgreSQL::Test::Cluster->new($name);

	$upstream->backup($name);
	$node->init_from_backup($upstream, $name, has_streaming => 1);
	$node->append_conf('postgresql.conf', join "\n", 'wal_retrieve_retry_interval = 50ms', @settings);
	$node->start;
	return $node;
}

sub sql
{
	my ($node, $statements, $database) = @_;
	return $node->safe_psql($database // 'postgres', "SET client_min_messages = warning; $statements");
}

# The same, with the answers bound to come from a worker.
sub shared
{
	my ($node, $statements, $database) = @_;
	return sql($node, "SET incgraph.max_private_edges = 0; $statements", $database);
}

sub error_of
{
	my ($node, $statements) = @_;
	my (undef, undef, $error) = $node->psql('postgres', "\\set VERBOSITY verbose\n$statements");
	return $error;
}

sub wait_until
{
	my ($node, $condition, $name, $database) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return ok($node->poll_query_until($database // 'postgres', "SELECT $condition"), $name);
}

sub configure
{
	my ($node, $setting, $value) = @_;

	sql($node, "LOAD 'incgraph'; ALTER SYSTEM SET $setting = '$value'; SELECT pg_reload_conf()");
	$node->poll_query_until('postgres', "LOAD 'incgraph'; SHOW $setting", "LOAD\n$value") or die;
	return;
}

# For a database that holds the triangle as it was made.
sub still_follows
{
	my ($node, $name, $database) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is(shared($node, "$TO_3; DELETE FROM edge WHERE source = 2; $TO_3", $database), "2\n5", $name);
}

sub wrong_rows
{
	my ($node, $database) = @_;
	return sql($node, 'SELECT sum(incgraph.verify(view)) FROM incgraph.views', $database);
}

# Stops the clusters and ends the test. SIGKILL comes only from the tests themselves.
sub finish
{
	for my $node (@_)
	{
		$node->stop;
		unlike(slurp_file($node->logfile), qr/terminated by signal (?!9)|PANIC|leak|not closed|still active/,
			$node->name . ' neither crashed nor leaked');
	}
	return done_testing();
}

1;
