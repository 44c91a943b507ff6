# Runs the manual's SQL, each page in a database of its own. A `text` block right after an `sql`
# block is what its last statement prints. A block marked `sql not-run` is left out.
use strict;
use warnings;

use IncgraphTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main');
my $pages = 0;

sub tidy { return $_[0] =~ s/ +$//gmr =~ s/\s+\z//r }

for my $page ('README.md', glob 'docs/*.md')
{
	my @blocks = slurp_file($page) =~ /^```sql\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?/gms;
	my $database = 'page' . ++$pages;

	next unless @blocks;
	sql($node, "CREATE DATABASE $database");
	sql($node, 'CREATE EXTENSION incgraph', $database) unless $blocks[0] =~ /CREATE EXTENSION incgraph;/;
	while (my ($statements, $expected) = splice @blocks, 0, 2)
	{
		my ($status, $output, $error) =
		  $node->psql($database, "\\pset format aligned\n\\pset tuples_only off\n\\pset footer off\n$statements");
		my $name = "$page: " . ($statements =~ /(.*)/)[0];

		is($status, 0, $name) or diag $error;
		is(tidy((split /\n\n/, "\n$output")[-1]) =~ s/\A\s+//r, tidy($expected) =~ s/\A\s+//r, "$name prints what is shown")
		  if defined $expected;
	}
	sql($node, "DROP DATABASE $database");
}

finish($node);
