# Runs docs/shards.md on three servers. Then payments come and go on both shards, and the coordinator's
# components are compared with those of one graph over all of them.
use strict;
use warnings;

use IncgraphTest;
use PostgreSQL::Test::Utils;
use Test::More;

srand($ENV{SEED} // 1);
my %shards = map { $_ => start_node($_, 'wal_writer_delay = 10ms') } qw(east west);
my $coordinator = start_node('coordinator');
my $variables = join '', map { "\\set $_ '@{[ $shards{$_}->host ]}'\n\\set ${_}_port @{[ $shards{$_}->port ]}\n" } keys %shards;
my @blocks = slurp_file('docs/shards.md') =~ /^```sql (\w+)\n(.*?)^```\n(?:\n```text\n(.*?)\n```\n)?/gms;

sql($_, 'DROP EXTENSION incgraph') for $coordinator, values %shards;
while (my ($where, $statements, $expected) = splice @blocks, 0, 3)
{
	if ($where eq 'shard')
	{
		sql($shards{$_}, "\n\\set name $_\n$statements") for keys %shards;
		next;
	}

	my $output = sql($coordinator, "\n$variables$statements");

	is($output, $expected, 'the page prints what it shows') if defined $expected;
}

sql($coordinator, q{
	CREATE TABLE payment (payer text, payee text, shard text);
	SELECT incgraph.create_view('whole', incgraph.create_graph('payments', 'payment', 'payer', 'payee'), 'components', '{"with_size": true}')});
for my $round (1 .. 5)
{
	for my $name (sort keys %shards)
	{
		my $gone = sprintf "payer LIKE '%%%d'", rand 10;
		my $rows = join ', ', map { sprintf "('p%d', 'p%d')", rand 200, rand 200 } 1 .. 20;

		sql($shards{$name}, "DELETE FROM payment WHERE $gone; INSERT INTO payment VALUES $rows");
		sql($coordinator, "DELETE FROM payment WHERE shard = '$name' AND $gone; INSERT INTO payment SELECT *, '$name' FROM (VALUES $rows) v");
	}
	wait_until($coordinator, 'NOT EXISTS ((TABLE ring EXCEPT TABLE whole) UNION ALL (TABLE whole EXCEPT TABLE ring))',
		"the components agree after round $round");
}

$shards{west}->stop;
is(sql($coordinator, 'SELECT count(*) FROM closure WHERE source = key(7, 1)'), '3', "a tenant's look-up needs no other shard");
$shards{west}->start;

finish($coordinator, values %shards);
