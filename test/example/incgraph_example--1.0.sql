\echo Use "CREATE EXTENSION incgraph_example" to load this file. \quit

CREATE FUNCTION reliability(internal) RETURNS incgraph.program
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'example_reliability';

CREATE FUNCTION katz(internal) RETURNS incgraph.program
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'example_katz';
