# incgraph leaves the server around it alone: shared memory, threads, locks, and a session's memory.
use strict;
use warnings;

use IncgraphTest;
use IPC::Run;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', 'restart_after_crash = on', 'dynamic_shared_memory_type = mmap');
my $terminate = 'SELECT pg_terminate_backend(worker_pid, 60000) FROM incgraph.graphs';

sub segments { return glob $node->data_dir . '/pg_dynshmem/*' }

my %servers_own = map { $_ => 1 } segments();
sql($node, $TRIANGLE . $TO_3);

# Each session reads from another worker and then idles, every other one inside its transaction.
my (@idle, @counts);
for my $turn (1 .. 6)
{
	sql($node, $terminate);
	push @idle, $node->background_psql('postgres');
	$idle[-1]->query_safe(($turn % 2 ? 'BEGIN; ' : '') . $TO_3);
	push @counts, scalar(my @files = segments());
}
is($counts[-1], $counts[0], 'idle sessions keep no segment of a dead worker');
$_->quit for @idle;

# A writer that cannot map the queue, and one that cannot even map the registry.
my $reader = $node->background_psql('postgres');
$reader->query_safe("SET incgraph.max_private_edges = 0; $TO_3");
my ($home, @others) = sort { -s $b <=> -s $a } grep { !$servers_own{$_} } segments();
my $rename = sub { rename $_, "$_.hidden" or rename "$_.hidden", $_ for @_ };
$rename->($home);
sql($node, 'UPDATE edge SET weight = 2 WHERE id = 2');
is($reader->query_safe($TO_3), '3', 'a write that cannot reach the queue shows');
$rename->(@others);
sql($node, 'UPDATE edge SET weight = 3 WHERE id = 2');
is($reader->query_safe($TO_3), '4', 'and so does one that cannot reach the registry');
like(sql($node, 'SELECT DISTINCT error FROM incgraph.views'), qr/cannot map/, 'whose session says so');
is(($node->psql('postgres', $TO_3))[1], '4', 'and computes by itself');
$rename->($home, @others);
$reader->quit;

# Bind and Execute are one statement.
my $holder = $node->background_psql('postgres');
my $script = PostgreSQL::Test::Utils::tempdir . '/bound';
append_to_file($script,
	"SELECT pg_advisory_xact_lock(1), 1 / (distance = incgraph.value('dist', vertex))::int FROM dist WHERE vertex = :v;");
$holder->query_safe('SELECT pg_advisory_lock(1)');
my $pgbench = IPC::Run::start([ 'pgbench', '-n', '-t1', '-Mextended', '-Dv=3', "-f$script", $node->connstr('postgres') ],
	'>&', \my $output);
wait_until($node, "count(*) = 1 FROM pg_locks WHERE NOT granted", 'a statement with a parameter has begun');
sql($node, "UPDATE edge SET weight = 1 WHERE id = 2; $TO_3");
$holder->query_safe('SELECT pg_advisory_unlock(1)');
ok($pgbench->finish, 'and it sees one version') or diag $output;

is(sql($node, q{
	SET incgraph.consistency = eventual;
	DO $$ BEGIN
		INSERT INTO edge VALUES (4, 3, 4, 1);
		COMMIT;
		WHILE incgraph.value('dist', 4) IS NULL LOOP PERFORM pg_sleep(0.01); END LOOP;
	END $$;
	SELECT count(*) FROM dist}), '4', 'a procedure sees later versions');

# The graph is loaded while an older transaction runs, so each search has to compare snapshots.
$holder->query_safe('BEGIN; SELECT txid_current()');
sql($node, "SELECT incgraph.reload('g'); SELECT incgraph.sync('g')");
my $memory = 'SELECT sum(total_bytes) FROM pg_backend_memory_contexts';
my $reads = q{DO $$ BEGIN FOR n IN 1..10000 LOOP PERFORM incgraph.neighbors('g', 1) FROM dist WHERE vertex = 1; END LOOP; END $$};
for my $level ('READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE')
{
	my (undef, $before, $after) = split /\n/, sql($node, "BEGIN ISOLATION LEVEL $level; $memory; $reads; $memory; $reads; $memory");

	cmp_ok($after - $before, '<', 100_000, "reads under $level keep no memory");
}
$holder->query_safe('COMMIT');

# The worker needs a lock that its reader holds.
sql($node, q{
	CREATE TYPE cell AS (x int);
	CREATE TABLE grid AS SELECT '(1)'::cell AS source, '(2)'::cell AS target;
	SELECT incgraph.create_view('cells', incgraph.create_graph('h', 'grid'), 'components');
	SELECT incgraph.sync('h');
} . $terminate);
is(sql($node, "BEGIN; COMMENT ON TYPE cell IS 'x'; ALTER TYPE cell RENAME ATTRIBUTE x TO y; SELECT count(*) FROM cells"),
	'2', 'the reader computes by itself');
sql($node, q{DROP TABLE grid CASCADE; SELECT incgraph.create_view('kept', 'g', 'sssp', '{"source": 1}', stored => true); SELECT incgraph.sync('g')});

$holder->query_safe('BEGIN; LOCK kept');
sql($node, 'DELETE FROM edge WHERE id = 4');
wait_until($node, "error LIKE '%lock%' FROM incgraph.views WHERE view = 'kept'::regclass", 'a locked stored view says so');
$holder->quit;

# Room for the graph, but not for the stacks of 64 threads.
sql($node, 'CREATE TABLE wide AS SELECT v AS source, v * 7 % 50000 AS target FROM generate_series(1, 100000) v');
configure($node, 'incgraph.threads', 64);
my ($postmaster) = slurp_file($node->data_dir . '/postmaster.pid') =~ /(\d+)/;
my ($kilobytes) = slurp_file("/proc/$postmaster/status") =~ /VmSize:\s+(\d+)/;
sql($node, $terminate);
system_or_bail('prlimit', "--pid=$postmaster", '--as=' . ($kilobytes + 300_000) * 1024);
sql($node, "SELECT incgraph.create_view('rank', incgraph.create_graph('h', 'wide'), 'pagerank')");
like(join('', $node->psql('postgres', "SELECT incgraph.verify('rank')")), qr/^00$|memory/, 'with fewer threads than asked for');
unlike(slurp_file($node->logfile), qr/libgomp/, 'the worker lives on');
configure($node, 'incgraph.threads', 0);
sql($node, 'DROP TABLE wide CASCADE');

# Segments within the server's main one, under preload and through a crash.
$node->append_conf('postgresql.conf', "shared_preload_libraries = 'incgraph'\nmin_dynamic_shared_memory = 32MB");
$node->restart;
$reader = $node->background_psql('postgres');
$reader->query_safe('BEGIN; DECLARE rows CURSOR FOR SELECT distance FROM dist');
sql($node, "$terminate; UPDATE edge SET weight = 2 WHERE id = 2; $TO_3") for 1 .. 3;
is($reader->query_safe('FETCH ALL FROM rows; COMMIT'), "0\n1\n2", 'a cursor keeps such a segment');
$reader->quit;
my $offset = -s $node->logfile;
kill 'KILL', sql($node, 'SELECT worker_pid FROM incgraph.graphs');
$node->wait_for_log(qr/ready to accept connections/, $offset);
wait_until($node, "state = 'ready' FROM incgraph.graphs", 'preload warms the graphs after a crash too');

finish($node);
