# Runs what docs/applications.md has besides SQL. A `python` block starts with its file's name.
use strict;
use warnings;

use File::Basename;
use File::Path 'make_path';
use IncgraphTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $page = slurp_file('docs/applications.md');
my $node = start_node('main');
my %files = (
	$page =~ /^```python\n# (\S+)\n(.*?)^```$/gms,
	'depot/__init__.py' => '',
	'depot/migrations/__init__.py' => '',
	'settings.py' => <<~'END');
	SECRET_KEY = "none"
	INSTALLED_APPS = ["depot"]
	DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
	DATABASES = {"default": {"ENGINE": "django.db.backends.postgresql", "NAME": "postgres"}}
	END

sub succeeds
{
	my ($name, $output, @command) = @_;
	my ($printed, $errors) = ('', '');

	local $ENV{PGHOST} = $node->host;
	local $ENV{PGPORT} = $node->port;
	local $ENV{PGDATABASE} = 'postgres';
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return ok(IPC::Run::run(\@command, '>', \$printed, '2>', \$errors) && "$printed$errors" =~ $output, $name)
	  || diag "$printed$errors";
}

chdir PostgreSQL::Test::Utils::tempdir;
for my $file (keys %files)
{
	make_path(dirname $file);
	append_to_file($file, $files{$file});
}

# The libraries are Debian's, so it has to be Debian's Python.
my @django = ('/usr/bin/python3', '-m', 'django');
local $ENV{DJANGO_SETTINGS_MODULE} = 'settings';
rename 'depot/migrations/0002_graph.py', 'later';
succeeds('Django makes the first migration', qr/0001_initial/, @django, 'makemigrations', 'depot');
rename 'later', 'depot/migrations/0002_graph.py';
succeeds("Django's tests pass", qr/Ran 2 tests/, @django, 'test', 'depot', '--noinput');
succeeds("SQLAlchemy's tests pass", qr/Ran 2 tests/, '/usr/bin/python3', '-m', 'unittest', 'test_maps');

sql($node, "CREATE DATABASE $_") for 'maps', 'copy';
sql($node, q{
	CREATE EXTENSION incgraph;
	CREATE TABLE road AS SELECT 1 AS source, 2 AS target;
	SELECT incgraph.create_graph('roads', 'road');
}, 'maps');
succeeds('one table is dumped and restored', qr/\A\z/, 'sh', '-ec', $page =~ /^```sh\n(.*?)^```$/ms);
is(sql($node, 'TABLE road', 'copy'), '1|2', 'into a database without incgraph');

sql($node, 'CREATE ROLE dashboard LOGIN');
like(error_of($node, 'SET ROLE dashboard; ALTER ROLE dashboard SET incgraph.consistency = eventual'), qr/42501/,
	'a role cannot keep a setting before the library is loaded');
sql($node, 'SET ROLE dashboard; SELECT FROM incgraph.algorithms; ALTER ROLE dashboard SET incgraph.consistency = eventual');
is($node->safe_psql('postgres', "SELECT FROM incgraph.algorithms; SELECT setting FROM pg_settings WHERE name = 'incgraph.consistency'",
		extra_params => [ '-U', 'dashboard' ]) =~ s/\s//gr, 'eventual', 'but after that, and it holds in its next session');

chdir '/';
finish($node);
