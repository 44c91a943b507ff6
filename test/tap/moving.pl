# Definitions and stored rows survive dumps, templates and pg_upgrade, and drops free the memory.
# OLD_BINDIR names the programs of an older PostgreSQL to upgrade from.
use strict;
use warnings;

use IncgraphTest;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $everything = $TRIANGLE . q{
	SELECT incgraph.create_view('kept', 'g', 'sssp', '{"source": 1}', stored => true);
	SELECT incgraph.watch('dist', 'news', '[3]');
	CREATE TABLE split (source int, target int) PARTITION BY HASH (source);
	CREATE TABLE split_0 PARTITION OF split FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE split_1 PARTITION OF split FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	SELECT incgraph.create_graph('h', 'split', filter => 'source <> target', directed => false);
	CREATE TABLE extra (a smallint, b int);
	SELECT incgraph.add_edges('h', 'extra', 'a', 'b'), incgraph.add_edges('h', 'extra', 'a', 'a + b', id => 'b');
	INSERT INTO extra VALUES (1, 200);
	SELECT incgraph.create_view('shard', 'h', 'vertex_partition', '{"parts": 4}', stored => true);
	INSERT INTO split SELECT v, v * 7 % 100 FROM generate_series(1, 150) v;
	INSERT INTO split SELECT v, v * 3 % 100 FROM generate_series(1, 150) v;
	SELECT incgraph.create_view('ring', 'h', 'components', '{"label": "stable"}', stored => true);
	INSERT INTO split VALUES (700, 701);
	SELECT incgraph.sync('h');
	UPDATE split SET source = 800, target = 801 WHERE source = 700;
	SELECT incgraph.sync('g'), incgraph.sync('h');
};
my $placement = 'SELECT md5(array_agg(shard ORDER BY vertex)::text) FROM shard';
my $workers = "(SELECT count(*) FROM pg_stat_activity WHERE backend_type LIKE 'incgraph%')";

sub is_whole
{
	my ($node, $database, $placed, $name) = @_;

	still_follows($node, "$name: the live view follows", $database);
	is(sql($node, "SELECT FROM incgraph.sync('g') g, incgraph.sync('h') h; SELECT max(distance) FROM kept", $database),
		'5', "$name: the stored view follows");
	is(sql($node, $placement, $database), $placed, "$name: no row of the placement moved") if $placed;
	is(sql($node, 'SELECT max(component) > count(DISTINCT component) FROM ring', $database),
		't', "$name: the stable labels keep their gap") if $placed && sql($node, "SELECT to_regclass('ring')", $database);
	is(sql($node, "SELECT channels FROM incgraph.views WHERE view = 'dist'::regclass", $database),
		'{news}', "$name: the watch is there");
	sql($node, 'INSERT INTO split VALUES (500, 1), (501, 2); TRUNCATE split_1', $database);
	is(shared($node, "INSERT INTO extra VALUES (600, 1); SELECT count(*) FROM incgraph.neighbors('h', 600)", $database),
		'2', "$name: so do the added rules") if sql($node, "SELECT to_regclass('extra')", $database);
	is(wrong_rows($node, $database), '0', "$name: every view verifies");
	return;
}

my $node = start_node('main');
my $folder = PostgreSQL::Test::Utils::tempdir;
sql($node, 'CREATE DATABASE original');
sql($node, "CREATE EXTENSION incgraph; $everything", 'original');
my $placed = sql($node, $placement, 'original');

for my $dump ([ 'plain', '-Fp' ], [ 'empty', '-Fp', '--schema-only' ], [ 'at_once', '-Fd', '-j2' ])
{
	my ($name, @options) = @$dump;
	my @restore = $name eq 'at_once' ? ('pg_restore', '-j4', '--exit-on-error') : ('psql', '-Xq', '-vON_ERROR_STOP=1', '-f');

	sql($node, "CREATE DATABASE $name");
	$node->command_ok([ 'pg_dump', @options, '-f', "$folder/$name", 'original' ], "$name: dumped");
	$node->command_ok([ @restore, "$folder/$name", '-d', $name ], "$name: restored");
	is(sql($node, 'SELECT DISTINCT state FROM incgraph.graphs', $name), 'unloaded', "$name: nothing started");
	sql($node, 'SET check_function_bodies = off; SET row_security = off; INSERT INTO split VALUES (1, 7), (7, 1)', $name);
	is(sql($node, 'SELECT DISTINCT state FROM incgraph.graphs', $name), 'unloaded', "$name: nor by its late rows");
	like(sql($node, "SELECT error FROM incgraph.views WHERE view = 'shard'::regclass", $name), qr/restore/, "$name: which the status says");
	sql($node, 'INSERT INTO edge (source, target, weight) VALUES (1, 2, 1), (2, 3, 1), (1, 3, 5)', $name)
	  if $name eq 'empty';
	is_whole($node, $name, $name ne 'empty' && $placed, $name);
	sql($node, "DROP DATABASE $name");
}

# A partial dump needs none of the schemas that merely stood on the creator's search_path.
sql($node, q{
	CREATE SCHEMA app; CREATE SCHEMA scratch; SET search_path = app, scratch, public;
	CREATE TABLE link AS SELECT 1 AS source, 2 AS target;
	CREATE FUNCTION toll(int) RETURNS int IMMUTABLE RETURN $1;
	SELECT incgraph.create_view('v', incgraph.create_graph('g', 'link', weight => 'toll(source)'), 'components', stored => true);
}, 'original');
sql($node, 'CREATE DATABASE part');
sql($node, 'CREATE EXTENSION incgraph', 'part');
$node->command_ok([ 'pg_dump', '-n', 'app', '-f', "$folder/part", 'original' ], 'one schema: dumped');
sql($node, slurp_file("$folder/part"), 'part');
is(sql($node, "INSERT INTO app.link VALUES (2, 3); SELECT incgraph.verify('app.v'), (SELECT count(*) FROM incgraph.views)", 'part'),
	'0|1', 'one schema: restored');
sql($node, 'DROP DATABASE part');
sql($node, 'DROP SCHEMA app, scratch CASCADE', 'original');

# Every later release has to open what a release has dumped or stored, with or without the update.
my $members = q{
	SELECT pg_describe_object(classid, objid, 0), pg_get_functiondef(p.oid), proacl, evttags, evtenabled
	FROM pg_depend LEFT JOIN pg_proc p ON p.oid = objid LEFT JOIN pg_event_trigger e ON e.oid = objid
	WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'incgraph') ORDER BY 1};
my $trigger_names = "SELECT tgname FROM pg_trigger WHERE tgconstrrelid = 'g'::regclass AND tgparentid = 0 ORDER BY 1";
for my $dump (glob 'tap/dumps/*.sql')
{
	my ($release) = $dump =~ /([0-9.]+)\.sql/;

	for my $way ('restored', 'not updated', 'updated')
	{
		sql($node, 'CREATE DATABASE released');
		sql($node, slurp_file($dump) =~ s/^(CREATE EXTENSION .*);/$way eq 'restored' ? "$1;" : "$1 VERSION '$release';"/emr, 'released');
		my $names = sql($node, $trigger_names, 'released');
		if ($way eq 'updated')
		{
			sql($node, q{
				GRANT EXECUTE ON FUNCTION incgraph.create_view TO pg_monitor;
				CREATE FUNCTION make() RETURNS regclass RETURN incgraph.create_graph('made', 'edge', directed => false);
				CREATE VIEW status AS TABLE incgraph.graphs;
				ALTER EXTENSION incgraph UPDATE}, 'released');
			is(sql($node, q{SELECT make(), proacl::text ~ 'pg_monitor' FROM pg_proc WHERE oid = 'incgraph.create_view'::regproc;
					REVOKE EXECUTE ON FUNCTION incgraph.create_view FROM pg_monitor}, 'released'),
				'made|t', "$release: the update keeps grants, and what depends on the extension");
		}
		is_whole($node, 'released', sql($node, $placement, 'released'), "$release, $way");
		is(sql($node, "SELECT incgraph.verify(incgraph.create_view('v', incgraph.create_graph('i', 'edge'), 'coloring', stored => true))",
			'released'), '0', "$release, $way: new objects can be made");
		if ($way ne 'not updated')
		{
			is(sql($node, $members, 'released'), sql($node, $members), "$release, $way: it is the same as a new one");
			is(sql($node, "SELECT FROM incgraph.create_graph('g', 'edge', weight => 'weight', replace => true) a,"
				. " incgraph.add_edges('g', 'split') b; $trigger_names", 'released'),
				"$names\nincgraph_capture_public_g_split", "$release, $way: its graphs take more tables, and keep their names");
			is(sql($node, 'DELETE FROM kept WHERE false', 'released'), '', "$release, $way: the guard goes by rows");
		}
		like(($node->psql('released', "INSERT INTO part VALUES (9, 'c', 'a')"))[2], qr/a -> b -> c -> a/, "$release, $way: no cycles")
		  if $release ne '0.1.0';
		like(($node->psql('released', 'DELETE FROM kept'))[2], qr/cannot change/, "$release, $way: the guard holds");
		sql($node, 'DROP DATABASE released');
	}
}

# A dump names functions by the arguments that they had in its release.
my $rights = q{
	SELECT proname, has_function_privilege('public', oid, 'EXECUTE'), has_function_privilege('pg_monitor', oid, 'EXECUTE')
	FROM pg_proc WHERE proname IN ('create_graph', 'create_view') ORDER BY 1};
sql($node, "CREATE DATABASE $_") for 'granted', 'regranted';
sql($node, q{
	CREATE EXTENSION incgraph VERSION '0.1.0';
	REVOKE ALL ON ALL FUNCTIONS IN SCHEMA incgraph FROM PUBLIC;
	GRANT EXECUTE ON FUNCTION incgraph.create_graph TO pg_monitor}, 'granted');
$node->command_ok([ 'pg_dump', '-Fc', '-f', "$folder/granted", 'granted' ], 'changed grants: dumped');
$node->command_ok([ 'pg_restore', '-j2', '--exit-on-error', '-d', 'regranted', "$folder/granted" ], 'changed grants: restored');
is(sql($node, $rights, 'regranted'), "create_graph|f|t\ncreate_view|f|f", 'changed grants: they hold');
sql($node, q{
	SET search_path = incgraph;
	DO $$ BEGIN FOR i IN 1..2 LOOP GRANT ALL ON ROUTINE sync, create_view(text, regclass, text, jsonb, bool) TO PUBLIC; END LOOP; END $$}, 'regranted');
is(sql($node, $rights, 'regranted'), "create_graph|f|t\ncreate_view|t|t", 'a script may name the former arguments too');
like(($node->psql('regranted', 'GRANT ALL ON FUNCTION incgraph.create_view(text, regclass, text, json, bool) TO PUBLIC'))[2],
	qr/does not exist/, 'but no others');
sql($node, "DROP DATABASE $_") for 'granted', 'regranted';

sql($node, 'CREATE DATABASE clone TEMPLATE original');
is_whole($node, 'clone', $placed, 'template');
sql($node, 'DROP EXTENSION incgraph CASCADE', 'clone');
is(sql($node, "SELECT to_regclass('g'), to_regclass('dist'), to_regclass('kept'), count(*) FROM pg_trigger", 'clone'),
	'|||0', 'DROP EXTENSION leaves the tables alone and nothing else');
wait_until($node, "$workers = 0", 'and the workers leave');

my $old = PostgreSQL::Test::Cluster->new('old', $ENV{OLD_BINDIR} ? (install_path => "$ENV{OLD_BINDIR}/..") : ());
my $new = PostgreSQL::Test::Cluster->new('new');
$_->init(extra => [ '--encoding=UTF8', '--no-locale', '--data-checksums' ]) for $old, $new;
$new->append_conf('postgresql.conf', "shared_preload_libraries = 'incgraph'");
$old->start;
sql($old, "CREATE EXTENSION incgraph; $everything");
sql($old, 'CREATE DATABASE granted');
sql($old, "CREATE EXTENSION incgraph VERSION '0.1.0'; REVOKE ALL ON FUNCTION incgraph.create_view FROM PUBLIC", 'granted');
$placed = sql($old, $placement);
note 'upgrading from ' . sql($old, 'SHOW server_version');
$old->stop;
chdir $folder;
system_or_bail(
	'pg_upgrade', '--no-sync', '-d', $old->data_dir, '-D', $new->data_dir,
	'-b', $old->config_data('--bindir'), '-B', $new->config_data('--bindir'),
	'-s', $new->host, '-p', $old->port, '-P', $new->port);
chdir '/';
$new->start;
wait_until($new, "count(*) = 2 FROM incgraph.graphs WHERE state = 'ready'", 'preloading warms the graphs');
is(sql($new, "SELECT DISTINCT datname FROM pg_stat_activity WHERE backend_type = 'incgraph worker'"),
	'postgres', 'and leaves other databases alone');
is_whole($new, 'postgres', $placed, 'upgrade');
is(sql($new, "ALTER EXTENSION incgraph UPDATE; $rights", 'granted'), "create_graph|t|t\ncreate_view|f|f", 'upgrade: changed grants hold');

finish($node, $new);
