-- Dumped by pg_dump 15 from a database with incgraph 0.1.0. Never change it.
SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA incgraph;
CREATE EXTENSION IF NOT EXISTS incgraph WITH SCHEMA incgraph;
CREATE FOREIGN TABLE public.dist (
    vertex integer,
    distance double precision,
    parent integer
)
SERVER incgraph;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.edge (
    id integer NOT NULL,
    source integer,
    target integer,
    weight double precision
);
CREATE SEQUENCE public.edge_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.edge_id_seq OWNED BY public.edge.id;
CREATE VIEW public.g AS
 SELECT edge.source,
    edge.target,
    edge.weight,
    NULL::double precision AS reverse_weight
   FROM public.edge edge,
    incgraph.graph_definition(directed => true) definition(definition);
CREATE TABLE public.split (
    source integer,
    target integer
)
PARTITION BY HASH (source);
CREATE VIEW public.h AS
 SELECT edge.source,
    edge.target,
    (1)::double precision AS weight,
    NULL::double precision AS reverse_weight
   FROM public.split edge,
    incgraph.graph_definition(directed => false) definition(definition)
  WHERE (edge.source <> edge.target);
CREATE TABLE public.kept (
    vertex integer NOT NULL,
    distance double precision,
    parent integer
);
CREATE TABLE public.shard (
    vertex integer NOT NULL,
    part integer
);
CREATE TABLE public.split_0 (
    source integer,
    target integer
);
CREATE TABLE public.split_1 (
    source integer,
    target integer
);
ALTER TABLE ONLY public.split ATTACH PARTITION public.split_0 FOR VALUES WITH (modulus 2, remainder 0);
ALTER TABLE ONLY public.split ATTACH PARTITION public.split_1 FOR VALUES WITH (modulus 2, remainder 1);
ALTER TABLE ONLY public.edge ALTER COLUMN id SET DEFAULT nextval('public.edge_id_seq'::regclass);
COPY public.edge (id, source, target, weight) FROM stdin;
1	1	2	1
2	2	3	1
3	1	3	5
\.
COPY public.kept (vertex, distance, parent) FROM stdin;
1	0	\N
2	1	1
3	2	2
\.
COPY public.shard (vertex, part) FROM stdin;
1	0
7	0
2	1
14	1
12	1
84	1
3	0
6	1
36	1
21	0
4	2
28	2
5	2
35	2
42	1
49	0
8	2
56	2
9	0
63	0
10	3
70	3
11	3
77	3
15	2
18	1
24	2
27	0
30	3
33	3
\.
COPY public.split_0 (source, target) FROM stdin;
1	7
2	14
12	84
1	3
2	6
12	36
\.
COPY public.split_1 (source, target) FROM stdin;
3	21
4	28
5	35
6	42
7	49
8	56
9	63
10	70
11	77
3	9
4	12
5	15
6	18
7	21
8	24
9	27
10	30
11	33
\.
SELECT pg_catalog.setval('public.edge_id_seq', 3, true);
ALTER TABLE ONLY public.edge
    ADD CONSTRAINT edge_pkey PRIMARY KEY (id);
ALTER FOREIGN TABLE public.dist
    ADD CONSTRAINT incgraph_view CHECK (incgraph.view_definition('public.g'::regclass, 'sssp'::text, '{"source": 1}'::jsonb)) NOT VALID;
ALTER TABLE public.kept
    ADD CONSTRAINT incgraph_view CHECK (incgraph.view_definition('public.g'::regclass, 'sssp'::text, '{"source": 1}'::jsonb)) NOT VALID;
ALTER TABLE public.shard
    ADD CONSTRAINT incgraph_view CHECK (incgraph.view_definition('public.h'::regclass, 'vertex_partition'::text, '{"parts": 4}'::jsonb)) NOT VALID;
ALTER FOREIGN TABLE public.dist
    ADD CONSTRAINT incgraph_watch CHECK (incgraph.watch_definition('news'::text, '[3]'::jsonb, false)) NOT VALID;
ALTER TABLE ONLY public.kept
    ADD CONSTRAINT kept_pkey PRIMARY KEY (vertex);
ALTER TABLE ONLY public.shard
    ADD CONSTRAINT shard_pkey PRIMARY KEY (vertex);
CREATE CONSTRAINT TRIGGER incgraph_capture_16455 AFTER INSERT OR DELETE OR UPDATE ON public.edge FROM public.g NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW EXECUTE FUNCTION incgraph.capture_row();
ALTER TABLE public.edge ENABLE ALWAYS TRIGGER incgraph_capture_16455;
CREATE CONSTRAINT TRIGGER incgraph_capture_16483 AFTER INSERT OR DELETE OR UPDATE ON public.split FROM public.h NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW EXECUTE FUNCTION incgraph.capture_row();
ALTER TABLE public.split ENABLE ALWAYS TRIGGER incgraph_capture_16483;
CREATE TRIGGER incgraph_guard BEFORE INSERT OR DELETE OR UPDATE OR TRUNCATE ON public.kept FOR EACH STATEMENT EXECUTE FUNCTION incgraph.guard_stored_view();
CREATE TRIGGER incgraph_guard BEFORE INSERT OR DELETE OR UPDATE OR TRUNCATE ON public.shard FOR EACH STATEMENT EXECUTE FUNCTION incgraph.guard_stored_view();
CREATE TRIGGER incgraph_truncate AFTER TRUNCATE ON public.edge FOR EACH STATEMENT EXECUTE FUNCTION incgraph.capture_truncate();
ALTER TABLE public.edge ENABLE ALWAYS TRIGGER incgraph_truncate;
CREATE TRIGGER incgraph_truncate AFTER TRUNCATE ON public.split FOR EACH STATEMENT EXECUTE FUNCTION incgraph.capture_truncate();
ALTER TABLE public.split ENABLE ALWAYS TRIGGER incgraph_truncate;
CREATE TRIGGER incgraph_truncate AFTER TRUNCATE ON public.split_0 FOR EACH STATEMENT EXECUTE FUNCTION incgraph.capture_truncate();
ALTER TABLE public.split_0 ENABLE ALWAYS TRIGGER incgraph_truncate;
CREATE TRIGGER incgraph_truncate AFTER TRUNCATE ON public.split_1 FOR EACH STATEMENT EXECUTE FUNCTION incgraph.capture_truncate();
ALTER TABLE public.split_1 ENABLE ALWAYS TRIGGER incgraph_truncate;
