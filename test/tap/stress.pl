# Writers and readers under pgbench, and readers on a standby, while workers are terminated and both
# clusters restart and crash. SEED picks the faults, and ROUNDS says how many times a cluster goes down.
#
# Each writer moves weight between two edges of a chain, so its length never changes, and makes
# random changes elsewhere. A wrong answer is logged as such.
use strict;
use warnings;

use IncgraphTest;
use IPC::Run;
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes 'sleep';

my $seed = $ENV{SEED} // 1;
my $rounds = $ENV{ROUNDS} // 6;
srand $seed;

my $node = start_node('main', 'restart_after_crash = on', "incgraph.queue_size = '32kB'", 'max_prepared_transactions = 20',
	'wal_keep_size = 256MB');
sql($node, q{
	CREATE TABLE edge (id int PRIMARY KEY, source int, target int, weight float8);
	INSERT INTO edge SELECT v, v, v + 1, 100000 FROM generate_series(0, 15) v;
	INSERT INTO edge SELECT v, 100 + v % 293, 100 + v * 7 % 311, v % 5 FROM generate_series(100, 899) v;
	SELECT incgraph.create_graph('g', 'edge', weight => 'weight');
	SELECT incgraph.create_view(name, 'g', algorithm, options::jsonb, stored) FROM (VALUES
		('dist', 'sssp', '{"source": [0, 100]}', false), ('twin', 'sssp', '{"source": [0, 100], "strategy": "layered"}', false),
		('kept', 'sssp', '{"source": [0, 100]}', true), ('cc', 'components', '{}', true), ('rank', 'pagerank', '{}', false),
		('late', 'sssp', '{"source": [0, 100], "background": true}', true), ('parts', 'components', '{}', false),
		('apart', 'sssp', '{"all_pairs": true}', false), ('near', 'knn', '{"k": 2}', false), ('color', 'coloring', '{}', true), ('shard', 'edge_partition', '{"parts": 3}', true)
	) v (name, algorithm, options, stored);
	SELECT incgraph.watch('dist', 'news');
	CREATE FUNCTION cancelled_search() RETURNS void LANGUAGE plpgsql AS $$ BEGIN
		PERFORM FROM incgraph.neighbors('g', 100, 9999, 'both') WHERE depth < 0;
		PERFORM FROM incgraph.neighbors('g', 100, 9999 + pg_cancel_backend(pg_backend_pid())::int, 'both');
	EXCEPTION WHEN query_canceled THEN END $$;
	CREATE FUNCTION expect(holds boolean, what text) RETURNS void LANGUAGE plpgsql
	AS $$ BEGIN IF holds IS NOT TRUE THEN RAISE LOG 'WRONG ANSWER: %', what; END IF; END $$;
});

my $move = q{
	UPDATE edge SET weight = weight + 1 WHERE id = 2 * :client_id;
	UPDATE edge SET weight = weight - 1 WHERE id = 2 * :client_id + 1;
	UPDATE edge SET target = 100 + :a, weight = :a % 4 WHERE id = 100 + :client_id * 100 + :b;
};
my $fresh = q{SELECT expect(incgraph.value('dist', 2 * :client_id + 1) = (SELECT sum(weight) FROM edge WHERE id <= 2 * :client_id), 'fresh');};
# Each compares a patched read with a recomputation from the table in the same snapshot.
my $patched = q{
	SELECT expect(incgraph.verify(view) = 0, 'patched ' || view) FROM unnest('{dist,parts,rank,near,apart}'::regclass[]) view ORDER BY random() LIMIT 1;
	SELECT expect(distance = 1600000, 'patched pair') FROM apart WHERE source = 0 AND target = 16;
	SELECT expect(max(distance) = 1600000, 'patched search') FROM incgraph.shortest_path('g', 0, 16);};
my $reached = q{
	SELECT expect(count(*) = (SELECT count(*) FROM incgraph.neighbors('g', 100, 9999)) + 1, 'reached')
	FROM (WITH RECURSIVE r (v) AS (SELECT 100 UNION SELECT target FROM edge, r WHERE source = v) TABLE r) r;};
my %scripts = (
	'own@10' => "BEGIN; $move $fresh $patched SAVEPOINT s; $move $patched ROLLBACK TO s; $fresh COMMIT;",
	'behind@10' => "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_sleep(0.005); $patched $reached $move $patched $reached COMMIT;",
	'cancel@3' => "BEGIN ISOLATION LEVEL REPEATABLE READ; $move SELECT cancelled_search(); $reached $patched COMMIT;",
	'write@40' => "BEGIN; $move COMMIT; $fresh",
	'abort@5' => "BEGIN; $move SAVEPOINT s; DELETE FROM edge WHERE id = 2 * :client_id; ROLLBACK TO s; ROLLBACK;",
	'prepare@5' => "BEGIN; $move PREPARE TRANSACTION 'p:client_id'; COMMIT PREPARED 'p:client_id'; $fresh",
	'whole@20' => q{
		SELECT expect(distance = 1600000, 'whole') FROM dist WHERE vertex = 16;
		SELECT expect(max(distance) = 1600000, 'search') FROM incgraph.shortest_path('g', 0, 16);},
	'version@10' => q{
		SELECT expect(bool_and(dist.distance IS NOT DISTINCT FROM twin.distance), 'one version') FROM dist FULL JOIN twin USING (vertex);
		SELECT expect(distance = 1600000, 'stored') FROM kept WHERE vertex = 16;},
	'eventual@5' => q{
		BEGIN; SET LOCAL incgraph.consistency = eventual;
		SELECT expect(incgraph.value('dist', 16) = 1600000, 'eventual'); COMMIT;},
	'snapshot@10' => q{
		BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM edge;
		SELECT expect(bool_and(distance = (SELECT sum(weight) FROM edge WHERE id < vertex)), 'snapshot')
		FROM dist WHERE vertex BETWEEN 1 AND 16; COMMIT;},
	'verify@2' => q{SELECT expect(incgraph.verify(view) = 0, 'verify ' || view) FROM incgraph.views WHERE algorithm <> 'cliques' ORDER BY random() LIMIT 1;});

my %standby_scripts = (
	(map { $_ => $scripts{$_} } grep { /^(whole|version|eventual|snapshot)@/ } keys %scripts),
	'replayed@20' => "BEGIN ISOLATION LEVEL REPEATABLE READ; $fresh SELECT pg_sleep(0.005); $fresh $patched $reached COMMIT;");

my $standby = start_standby('standby', $node, 'hot_standby_feedback = on');
my $folder = PostgreSQL::Test::Utils::tempdir;
my %all_scripts = (%scripts, %standby_scripts);
for my $name (keys %all_scripts)
{
	append_to_file("$folder/" . $name =~ s/@.*//r,
		"\\set a random(0, 330)\n\\set b random(0, 99)\n" . $all_scripts{$name} =~ s/; */;\n/gr);
}

my ($transactions, $faults) = (0, 0);
my @small_faults = (
	'SELECT pg_terminate_backend(worker_pid) FROM incgraph.graphs',
	'SELECT pg_terminate_backend(worker_pid) FROM incgraph.graphs',
	"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE backend_type = 'incgraph helper'",
	"SELECT incgraph.create_view('passing', 'g', 'cliques'); SELECT FROM passing; DROP FOREIGN TABLE passing",
	"SELECT incgraph.reload('g')",
	'INSERT INTO edge SELECT v, v, v + 1, 1 FROM generate_series(1000, 6000) v; DELETE FROM edge WHERE id >= 1000');
my @large_faults = (
	sub { $_[0]->restart },
	sub { $_[0]->stop('immediate'); $_[0]->start },
	sub {
		my ($victim) = @_;
		my $worker = sql($victim, "SELECT FROM incgraph.sync('g'); SELECT worker_pid FROM incgraph.graphs");
		my $offset = -s $victim->logfile;

		return $victim->restart unless $worker =~ /^\d+$/ && kill 'KILL', $worker;
		$victim->wait_for_log(qr/ready to accept (read-only )?connections/, $offset);
	});

sub start_pgbench
{
	my ($target, $clients, $round, @names) = @_;
	my $run = { output => '', errors => '' };

	$run->{process} = IPC::Run::start(
		[
			'pgbench', '-n', "-c$clients", '-T60', '--random-seed', $seed * 1000 + $round,
			(map { "-f$folder/$_" } sort @names), $target->connstr('postgres')
		],
		'>', \$run->{output}, '2>', \$run->{errors});
	return $run;
}

sub count_transactions
{
	my ($run) = @_;

	$run->{process}->finish;
	return $run->{output} =~ /transactions actually processed: (\d+)/ ? $1 : 0;
}

my $standby_transactions = 0;
for my $round (1 .. $rounds)
{
	my $writers = start_pgbench($node, 6, $round, keys %scripts);
	my $readers = start_pgbench($standby, 2, $round, keys %standby_scripts);

	for (1 .. 6)
	{
		sleep 0.1 + rand 0.5;
		sql($node, $small_faults[ rand @small_faults ]);
		sql($standby, $small_faults[0]) if $_ == 3;
	}
	sleep 0.3;

	# Each cluster in turn goes down while the other is at work.
	$large_faults[ $round % @large_faults ]->($_) for $round % 2 ? ($node, $standby) : ($standby, $node);
	$faults += 9;
	$transactions += count_transactions($writers);
	$standby_transactions += count_transactions($readers);

	sql($node, (rand() < 0.5 ? 'COMMIT' : 'ROLLBACK') . " PREPARED '$_'") for split /\n/, sql($node, 'SELECT gid FROM pg_prepared_xacts');
	is(wrong_rows($node), '0', "every view verifies after round $round");
}

my $log = slurp_file($node->logfile) . slurp_file($standby->logfile);
my @wrong = $log =~ /LOG: +(WRONG ANSWER.*|.*does not match its changes.*)/g;
is_deeply(\@wrong, [], 'no answer was wrong');
is_deeply([ grep { !/conflict with recovery|already been removed/ } $log =~ /(ERROR: .*|has failed: .*)/g ], [], 'no statement failed');
ok($transactions && $standby_transactions, 'pgbench ran on both');
diag "$transactions transactions, and $standby_transactions on the standby, $faults faults, " . @wrong . ' wrong answers';

finish($standby, $node);
