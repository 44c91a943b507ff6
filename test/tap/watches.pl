# Notifications.
use strict;
use warnings;

use IncgraphTest;
use JSON::PP;
use Test::More;

my $node = start_node('main');
sql($node, q{
	CREATE TABLE edge (source text, target text, weight float8);
	INSERT INTO edge VALUES ('a', 'b', 1), ('b', 'say "c"', 1), ('a', 'say "c"', 5), ('b', 'd', 1);
	SELECT incgraph.create_graph('g', 'edge', weight => 'weight');
	SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": "a"}');
	SELECT incgraph.create_view('cc', 'g', 'components', stored => true);
	SELECT incgraph.create_view('rank', 'g', 'pagerank', '{"tolerance": 0.01}');
	SELECT incgraph.watch('dist', 'few', jsonb_build_array('say "c"', 'd'), with_rows => true);
	SELECT incgraph.watch('dist', 'bare'), incgraph.watch('cc', 'labels', with_rows => true);
	SELECT incgraph.watch('rank', 'ranks', '"a"');
});

# The payloads by channel. sync returns after the notifications were sent.
sub heard_after
{
	my $output = sql($node, qq{
		SELECT FROM incgraph.sync('g') WHERE (SELECT state FROM incgraph.graphs) <> 'unloaded';
		LISTEN few; LISTEN bare; LISTEN labels; LISTEN ranks;
		$_[0]; SELECT FROM incgraph.sync('g'); SELECT pg_sleep(0); NOTIFY bare, '{}'});
	my %heard;

	while ($output =~ /notification "(\w+)" with payload "(.*)" received/g)
	{
		push @{ $heard{$1} }, decode_json($2) unless $2 eq '{}';
	}
	delete $_->{version} for map { @$_ } values %heard;
	return \%heard;
}

my $heard = heard_after("DELETE FROM edge WHERE source = 'b'");
is_deeply(
	$heard->{few},
	[
		{
			view => 'public.dist',
			changed => 2,
			rows => [ { vertex => 'say "c"', distance => 5, parent => 'a' } ],
			removed => [ { vertex => 'd' } ],
			truncated => JSON::PP::false
		}
	],
	'one notification, with the rows');
is_deeply($heard->{bare}, [ { view => 'public.dist', changed => 2, truncated => JSON::PP::false } ], 'or without them');

$heard = heard_after("UPDATE edge SET weight = 1.001 WHERE target = 'b'");
is_deeply([ keys %$heard ], ['bare'], 'rows that are not watched, and moves within the tolerance, are silent');

$heard = heard_after("INSERT INTO edge VALUES ('b', 'A', 1)");
is($heard->{labels}[0]{changed}, 4, 'a new label changes every row of its component');
is(scalar @{ $heard->{ranks} }, 1, 'a rank that moves only by the others is reported');

$heard = heard_after("INSERT INTO edge SELECT 'b', 'v' || n, 1 FROM generate_series(1, 1000) n");
is_deeply([ @{ $heard->{labels}[0] }{qw(changed truncated rows)} ], [ 1000, JSON::PP::true, [] ], 'too many rows are left out');

ok(heard_after("SELECT FROM incgraph.reload('g')")->{few}[0]{truncated}, 'a reload makes the rows unknown');

sql($node, q{
	SELECT incgraph.create_view('hops', 'g', 'bfs', '{"source": "v1"}', stored => true);
	SELECT incgraph.watch('hops', 'hops', with_rows => true)});
$heard = heard_after(q{LISTEN hops; SELECT FROM incgraph.alter_view('hops', '{"source": "v2"}')});
is_deeply([ map { $_->{removed} } @{ $heard->{hops} } ], [ [ { vertex => 'v1' } ] ], 'altering a stored view is reported');

sql($node, q{
	INSERT INTO edge VALUES ('north', 'gate', 1), ('gate', 'yard', 1);
	SELECT incgraph.create_view('depot', 'g', 'sssp', '{"source": ["north", "south"], "with_origin": true}');
	SELECT incgraph.watch('depot', 'depot', '"yard"', with_rows => true)});
$heard = heard_after("LISTEN depot; UPDATE edge SET source = 'south' WHERE source = 'north'");
is_deeply(
	$heard->{depot}[-1]{rows},
	[ { vertex => 'yard', distance => 2, parent => 'gate', origin => 'south' } ],
	'a row that changes only in its origin is reported');

sql($node, "SELECT incgraph.unwatch('dist', 'bare')");
$node->restart;
$heard = heard_after("DELETE FROM edge WHERE target = 'A'");
ok($heard->{few} && $heard->{labels} && !$heard->{bare}, 'watches survive a restart');

sql($node, q{
	INSERT INTO edge VALUES ('p', 'q', 1), ('q', 'r', 1), ('m', 'n', 1);
	SELECT incgraph.create_view('ring', 'g', 'components', '{"label": "stable", "with_size": true}');
	SELECT incgraph.watch('ring', 'ring', '"p"', with_rows => true)});
my $label = sql($node, "SELECT component FROM ring WHERE vertex = 'p'");
$heard = heard_after("LISTEN ring; INSERT INTO edge VALUES ('n', 'r', 1)");
is_deeply($heard->{ring}[0]{rows}, [ { vertex => 'p', component => $label, size => 5 } ], 'a ring that grows keeps its label');

finish($node);
