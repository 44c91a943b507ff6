-- Dumped by pg_dump 15 from a database with incgraph 0.2.0. Never change it.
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
COMMENT ON EXTENSION incgraph IS 'graph results that follow an edge table: paths, components, PageRank and more';
CREATE FUNCTION public.toll(integer) RETURNS integer
    LANGUAGE sql IMMUTABLE
    RETURN $1;
CREATE FOREIGN TABLE public.apart (
    source text,
    target text,
    distance double precision
)
SERVER incgraph;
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
CREATE TABLE public.extra (
    a smallint,
    b integer
);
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
    NULL::double precision AS reverse_weight,
    NULL::bigint AS id
   FROM public.split edge,
    incgraph.graph_definition(directed => false) definition(definition)
  WHERE (edge.source <> edge.target)
UNION ALL
 SELECT (edge.a)::integer AS source,
    edge.b AS target,
    (1)::double precision AS weight,
    NULL::double precision AS reverse_weight,
    NULL::bigint AS id
   FROM public.extra edge,
    incgraph.graph_definition(directed => false) definition(definition)
UNION ALL
 SELECT (edge.a)::integer AS source,
    (edge.a + edge.b) AS target,
    (1)::double precision AS weight,
    NULL::double precision AS reverse_weight,
    (edge.b)::bigint AS id
   FROM public.extra edge,
    incgraph.graph_definition(directed => false) definition(definition);
CREATE TABLE public.kept (
    vertex integer NOT NULL,
    distance double precision,
    parent integer,
    origin integer
);
CREATE FOREIGN TABLE public.levels (
    vertex text,
    level integer
)
SERVER incgraph;
CREATE TABLE public.part (
    id integer,
    whole text,
    piece text
);
CREATE VIEW public.parts AS
 SELECT edge.whole AS source,
    edge.piece AS target,
    (public.toll(edge.id))::double precision AS weight,
    NULL::double precision AS reverse_weight,
    (edge.id)::bigint AS id
   FROM public.part edge,
    incgraph.graph_definition(directed => true, settings => '{"search_path=public, pg_temp",TimeZone=Etc/UTC,"DateStyle=ISO, MDY",default_text_search_config=pg_catalog.english,lc_monetary=C.UTF-8,lc_numeric=C.UTF-8,lc_time=C.UTF-8,standard_conforming_strings=on,xmlbinary=base64}'::text[], acyclic => true) definition(definition);
CREATE TABLE public.rings (
    vertex integer NOT NULL,
    component bigint,
    size bigint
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
COPY public.extra (a, b) FROM stdin;
1	200
\.
COPY public.kept (vertex, distance, parent, origin) FROM stdin;
1	0	\N	1
2	1	1	1
3	2	2	1
\.
COPY public.part (id, whole, piece) FROM stdin;
1	a	b
2	b	c
\.
COPY public.rings (vertex, component, size) FROM stdin;
1	1	7
7	1	7
2	2	5
4	2	5
12	2	5
3	1	7
8	2	5
6	2	5
9	1	7
10	3	2
0	3	2
11	1	7
200	1	7
201	1	7
\.
COPY public.shard (vertex, part) FROM stdin;
1	0
7	1
2	1
4	2
12	2
3	0
8	2
6	2
9	1
10	3
0	3
11	1
200	0
201	0
\.
COPY public.split_0 (source, target) FROM stdin;
1	7
2	4
12	4
\.
COPY public.split_1 (source, target) FROM stdin;
3	1
4	8
5	5
6	2
7	9
8	6
9	3
10	0
11	7
\.
SELECT pg_catalog.setval('public.edge_id_seq', 3, true);
ALTER TABLE ONLY public.edge
    ADD CONSTRAINT edge_pkey PRIMARY KEY (id);
ALTER FOREIGN TABLE public.apart
    ADD CONSTRAINT incgraph_view CHECK (incgraph.view_definition('public.parts'::regclass, 'sssp'::text, '{"all_pairs": true}'::jsonb)) NOT VALID;
ALTER FOREIGN TABLE public.dist
    ADD CONSTRAINT incgraph_view CHECK (incgraph.view_definition('public.g'::regclass, 'sssp'::text, '{"source": 1}'::jsonb)) NOT VALID;
ALTER TABLE public.kept
    ADD CONSTRAINT incgraph_view CHECK (incgraph.view_definition('public.g'::regclass, 'sssp'::text, '{"source": 1, "with_origin": true}'::jsonb)) NOT VALID;
ALTER FOREIGN TABLE public.levels
    ADD CONSTRAINT incgraph_view CHECK (incgraph.view_definition('public.parts'::regclass, 'topological'::text, '{"background": true}'::jsonb)) NOT VALID;
ALTER TABLE public.rings
    ADD CONSTRAINT incgraph_view CHECK (incgraph.view_definition('public.h'::regclass, 'components'::text, '{"label": "stable", "with_size": true}'::jsonb)) NOT VALID;
ALTER TABLE public.shard
    ADD CONSTRAINT incgraph_view CHECK (incgraph.view_definition('public.h'::regclass, 'vertex_partition'::text, '{"parts": 4}'::jsonb)) NOT VALID;
ALTER FOREIGN TABLE public.dist
    ADD CONSTRAINT incgraph_watch CHECK (incgraph.watch_definition('news'::text, '[3]'::jsonb, false)) NOT VALID;
ALTER TABLE ONLY public.kept
    ADD CONSTRAINT kept_pkey PRIMARY KEY (vertex);
ALTER TABLE ONLY public.rings
    ADD CONSTRAINT rings_pkey PRIMARY KEY (vertex);
ALTER TABLE ONLY public.shard
    ADD CONSTRAINT shard_pkey PRIMARY KEY (vertex);
CREATE CONSTRAINT TRIGGER incgraph_capture_public_g_edge AFTER INSERT OR DELETE OR UPDATE ON public.edge FROM public.g NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW EXECUTE FUNCTION incgraph.capture_row();
ALTER TABLE public.edge ENABLE ALWAYS TRIGGER incgraph_capture_public_g_edge;
CREATE CONSTRAINT TRIGGER incgraph_capture_public_h_extra AFTER INSERT OR DELETE OR UPDATE ON public.extra FROM public.h NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW EXECUTE FUNCTION incgraph.capture_row();
ALTER TABLE public.extra ENABLE ALWAYS TRIGGER incgraph_capture_public_h_extra;
CREATE CONSTRAINT TRIGGER incgraph_capture_public_h_split AFTER INSERT OR DELETE OR UPDATE ON public.split FROM public.h NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW EXECUTE FUNCTION incgraph.capture_row();
ALTER TABLE public.split ENABLE ALWAYS TRIGGER incgraph_capture_public_h_split;
CREATE CONSTRAINT TRIGGER incgraph_capture_public_parts_part AFTER INSERT OR DELETE OR UPDATE ON public.part FROM public.parts NOT DEFERRABLE INITIALLY IMMEDIATE FOR EACH ROW EXECUTE FUNCTION incgraph.capture_row();
ALTER TABLE public.part ENABLE ALWAYS TRIGGER incgraph_capture_public_parts_part;
CREATE TRIGGER incgraph_guard BEFORE TRUNCATE ON public.kept FOR EACH STATEMENT EXECUTE FUNCTION incgraph.guard_stored_view('search_path=public, pg_temp', 'TimeZone=Etc/UTC', 'DateStyle=ISO, MDY', 'default_text_search_config=pg_catalog.english', 'lc_monetary=C.UTF-8', 'lc_numeric=C.UTF-8', 'lc_time=C.UTF-8', 'standard_conforming_strings=on', 'xmlbinary=base64');
CREATE TRIGGER incgraph_guard BEFORE TRUNCATE ON public.rings FOR EACH STATEMENT EXECUTE FUNCTION incgraph.guard_stored_view('search_path=public, pg_temp', 'TimeZone=Etc/UTC', 'DateStyle=ISO, MDY', 'default_text_search_config=pg_catalog.english', 'lc_monetary=C.UTF-8', 'lc_numeric=C.UTF-8', 'lc_time=C.UTF-8', 'standard_conforming_strings=on', 'xmlbinary=base64');
CREATE TRIGGER incgraph_guard BEFORE TRUNCATE ON public.shard FOR EACH STATEMENT EXECUTE FUNCTION incgraph.guard_stored_view('search_path=public, pg_temp', 'TimeZone=Etc/UTC', 'DateStyle=ISO, MDY', 'default_text_search_config=pg_catalog.english', 'lc_monetary=C.UTF-8', 'lc_numeric=C.UTF-8', 'lc_time=C.UTF-8', 'standard_conforming_strings=on', 'xmlbinary=base64');
CREATE TRIGGER incgraph_guard_rows AFTER INSERT OR DELETE OR UPDATE ON public.kept FOR EACH ROW EXECUTE FUNCTION incgraph.guard_stored_view();
CREATE TRIGGER incgraph_guard_rows AFTER INSERT OR DELETE OR UPDATE ON public.rings FOR EACH ROW EXECUTE FUNCTION incgraph.guard_stored_view();
CREATE TRIGGER incgraph_guard_rows AFTER INSERT OR DELETE OR UPDATE ON public.shard FOR EACH ROW EXECUTE FUNCTION incgraph.guard_stored_view();
CREATE TRIGGER incgraph_truncate AFTER TRUNCATE ON public.edge FOR EACH STATEMENT EXECUTE FUNCTION incgraph.capture_truncate();
ALTER TABLE public.edge ENABLE ALWAYS TRIGGER incgraph_truncate;
CREATE TRIGGER incgraph_truncate AFTER TRUNCATE ON public.extra FOR EACH STATEMENT EXECUTE FUNCTION incgraph.capture_truncate();
ALTER TABLE public.extra ENABLE ALWAYS TRIGGER incgraph_truncate;
CREATE TRIGGER incgraph_truncate AFTER TRUNCATE ON public.part FOR EACH STATEMENT EXECUTE FUNCTION incgraph.capture_truncate();
ALTER TABLE public.part ENABLE ALWAYS TRIGGER incgraph_truncate;
CREATE TRIGGER incgraph_truncate AFTER TRUNCATE ON public.split FOR EACH STATEMENT EXECUTE FUNCTION incgraph.capture_truncate();
ALTER TABLE public.split ENABLE ALWAYS TRIGGER incgraph_truncate;
CREATE TRIGGER incgraph_truncate AFTER TRUNCATE ON public.split_0 FOR EACH STATEMENT EXECUTE FUNCTION incgraph.capture_truncate();
ALTER TABLE public.split_0 ENABLE ALWAYS TRIGGER incgraph_truncate;
CREATE TRIGGER incgraph_truncate AFTER TRUNCATE ON public.split_1 FOR EACH STATEMENT EXECUTE FUNCTION incgraph.capture_truncate();
ALTER TABLE public.split_1 ENABLE ALWAYS TRIGGER incgraph_truncate;
