# The constraint against cycles through prepared transactions, restarts and lost workers, and among
# concurrent writers. Also an all-pairs cursor that outlives its patch.
use strict;
use warnings;

use IncgraphTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', "incgraph.queue_size = '32kB'", 'max_prepared_transactions = 10', 'deadlock_timeout = 100ms',
	'jit = off');
sql($node, q{
	CREATE TABLE edge (source text, target text);
	SELECT incgraph.create_view('closure', incgraph.create_graph('g', 'edge', acyclic => true), 'bfs', '{"all_pairs": true}')});

my %troubles = (
	'as it is' => sub { },
	'after a restart' => sub { $node->restart },
	'after a crash' => sub { $node->stop('immediate'); $node->start },
	'without its worker' => sub { sql($node, 'SELECT pg_terminate_backend(worker_pid, 60000) FROM incgraph.graphs') });

for my $trouble (sort keys %troubles)
{
	for my $end (qw(COMMIT ROLLBACK))
	{
		sql($node, "DELETE FROM edge; INSERT INTO edge VALUES ('a', 'b');
			BEGIN; SAVEPOINT s; INSERT INTO edge VALUES ('b', 'c'); RELEASE s; PREPARE TRANSACTION 'half'");
		$troubles{$trouble}->();
		is(error_of($node, "INSERT INTO edge VALUES ('c', 'd'), ('z', 'a')"), '', "a prepared writer, $trouble, delays no other");

		my $closer = $node->background_psql('postgres', on_error_stop => 0);

		$closer->query_until(qr/go/, "\\echo go\nINSERT INTO edge VALUES ('d', 'z');\n");
		wait_until($node, "count(*) = 1 FROM pg_locks WHERE locktype = 'transactionid' AND NOT granted", 'but for the other half');
		sql($node, "$end PREPARED 'half'");
		is($closer->query('\echo :SQLSTATE'), $end eq 'COMMIT' ? '23514' : '00000', "which follows its $end");
		$closer->quit;
	}
}

# The scan for a prepared writer's rows halts at the first, while that commits and its second row is replaced.
sql($node, q{
	CREATE FUNCTION halts(int) RETURNS bool IMMUTABLE LANGUAGE sql AS
		'SELECT pg_advisory_lock_shared($1) IS NOT NULL AND pg_advisory_unlock_shared($1)';
	CREATE TABLE slow (source int, target int, note text);
	SELECT incgraph.create_graph('h', 'slow', filter => 'halts(source)', acyclic => true)});
sql($node, "BEGIN; INSERT INTO slow VALUES (7, 8), (1, 2); PREPARE TRANSACTION 'half'");
$node->restart;
my ($gate, $scanner) = map { $node->background_psql('postgres', on_error_stop => 0) } 1 .. 2;
$gate->query('SELECT pg_advisory_lock(7)');
$scanner->query_until(qr/go/, "\\echo go\nINSERT INTO slow VALUES (2, 1);\n");
wait_until($node, "count(*) = 1 FROM pg_locks WHERE objid = 7 AND NOT granted", 'a check scans for rows');
sql($node, "COMMIT PREPARED 'half'; UPDATE slow SET note = 'moved' WHERE source = 1");
$gate->quit;
is($scanner->query('\echo :SQLSTATE'), '23514', 'and finds one that is updated meanwhile');
$scanner->quit;

sql($node, "DELETE FROM edge; INSERT INTO edge SELECT 0, v FROM generate_series(1, 500) v; SELECT incgraph.sync('g')");
my $reader = $node->background_psql('postgres');
my $rows = $reader->query_safe("BEGIN; DECLARE rows CURSOR FOR SELECT source, target FROM closure WHERE source = '0'; FETCH 20 FROM rows");
sql($node, "DELETE FROM edge WHERE target > '3'; INSERT INTO edge SELECT 0, -v FROM generate_series(1, 5000) v; SELECT incgraph.sync('g')");
$rows .= "\n" . $reader->query_safe('FETCH ALL FROM rows; COMMIT');
is(join(' ', sort split /\n/, $rows), join(' ', sort map { "0|$_" } 0 .. 500), 'a cursor shows each row once across a load');
$reader->quit;

$reader = $node->background_psql('postgres', on_error_stop => 0);
$reader->query_safe("BEGIN; DECLARE rows CURSOR FOR SELECT target FROM closure WHERE source = '0'; FETCH 20 FROM rows");
sql($node, "TRUNCATE edge; INSERT INTO edge VALUES (0, 'later')");
sql($node, "SELECT incgraph.sync('g')");
is($reader->query("FETCH ALL FROM rows;\n\\echo :SQLSTATE"), '40001', 'but fails after a TRUNCATE, and does not go on in the new rows');
$reader->quit;

# Each writer turns edges among a few vertices round. Now and then one overflows the queue.
sql($node, q{
	DELETE FROM edge;
	CREATE PROCEDURE try(a int, b int, bulk int) LANGUAGE plpgsql AS $$ BEGIN
		DELETE FROM edge WHERE source IN (b::text, 'bulk') AND random() < 0.7;
		INSERT INTO edge SELECT 'bulk', v FROM generate_series(1, bulk) v;
		INSERT INTO edge VALUES (a, b);
	EXCEPTION WHEN check_violation THEN END $$;
	CREATE VIEW cycles AS WITH RECURSIVE r AS (SELECT * FROM edge WHERE source <> 'bulk'
		UNION SELECT r.source, e.target FROM r JOIN edge e ON e.source = r.target) SELECT FROM r WHERE source = target});
my @writers = map { $node->background_psql('postgres', on_error_stop => 0) } 1 .. 4;
srand($ENV{SEED} // 1);
for my $writer (0 .. $#writers)
{
	my $script = join '', map {
		sprintf "BEGIN ISOLATION LEVEL %s; CALL try(%d, %d, %d); %s; SELECT 'WRONG' FROM cycles;\n",
		  ('READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE')[ rand 3 ], rand 7, rand 7, rand() < 0.02 ? 4000 : 0,
		  rand() < 0.2 ? "PREPARE TRANSACTION 'p$writer'; COMMIT PREPARED 'p$writer'" : 'COMMIT'
	} 1 .. 150;

	$writers[$writer]->query_until(qr/go/, "\\echo go\n\\i " . script_file($writer, $script) . "\n");
}
is(join('', map { scalar $_->query('SELECT WHERE false') } @writers), '', 'no commit among four writers shows a cycle');
$_->quit for @writers;
cmp_ok(sql($node, "SELECT count(*) FROM edge"), '>', 0, 'and some went through');

sub script_file
{
	my ($name, $script) = @_;
	my $file = PostgreSQL::Test::Utils::tempdir . "/$name.sql";

	append_to_file($file, $script);
	return $file;
}

finish($node);
