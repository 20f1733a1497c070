CREATE TABLE metarete_elements (
    id bigint NOT NULL,
    document jsonb NOT NULL,
    stored boolean GENERATED ALWAYS AS (((document -> 'stored'::text))::boolean) STORED,
    name text GENERATED ALWAYS AS ((document ->> 'name'::text)) STORED,
    source bigint GENERATED ALWAYS AS (((document -> 'source'::text))::bigint) STORED,
    target bigint GENERATED ALWAYS AS (((document -> 'target'::text))::bigint) STORED
);
CREATE TABLE metarete_members (
    container bigint NOT NULL,
    member bigint NOT NULL,
    "position" bigint NOT NULL
);
CREATE TABLE metarete_notes (
    key text NOT NULL,
    value bytea NOT NULL
);
CREATE TABLE metarete_store (
    format integer NOT NULL,
    layout text NOT NULL,
    header jsonb
);
INSERT INTO metarete_elements (id, document) VALUES
	(1, '{"id": 1, "kind": "Vertex", "name": "order", "stored": false, "attributes": {"due": {"mg": "@2026-12-21"}, "huge": {"mg": "-9999999999999999999999999999dec"}, "sent": {"mg": "@2026-12-21T09:30:00.000001Z"}, "price": {"mg": "1250.50dec"}, "waits": {"mg": "[1h30min, -5us]"}}}'),
	(2, '{"id": 2, "kind": "Vertex", "name": "ann", "stored": false, "attributes": {}}'),
	(3, '{"id": 3, "key": "0.10dec", "kind": "Edge", "source": 1, "stored": false, "target": 2, "directed": true, "attributes": {}}'),
	(4, '{"id": 4, "kind": "Metavertex", "name": "archive", "stored": true, "attributes": {}}'),
	(5, '{"id": 5, "kind": "Vertex", "name": "old", "extra": "000109010303036f6c6406020206000000", "stored": true, "attributes": {"price": {"mg": "0.01dec"}}}'),
	(6, '{"id": 6, "kind": "Agent", "name": "tax", "extra": "010000000001000000", "stored": false, "attributes": {"Name": "tax", "_head": "Agent", "Active": false}}'),
	(7, '{"id": 7, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_head": "Script"}}'),
	(8, '{"id": 8, "kind": "Vertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_value": "fn gross(net) { net * 2 }"}}'),
	(9, '{"id": 9, "kind": "Agent", "name": "shop", "extra": "0103000002010201000000", "stored": false, "attributes": {"Name": "shop", "_head": "Agent"}}'),
	(10, '{"id": 10, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_head": "Use"}}'),
	(11, '{"id": 11, "kind": "Vertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_value": "tax"}}'),
	(12, '{"id": 12, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 1, "_head": "OnError"}}'),
	(13, '{"id": 13, "kind": "Vertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_value": "skip"}}'),
	(14, '{"id": 14, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"Name": "say", "_pos": 2, "_head": "Rule"}}'),
	(15, '{"id": 15, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_head": "Condition"}}'),
	(16, '{"id": 16, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_head": "Vertex"}}'),
	(17, '{"id": 17, "kind": "Vertex", "term": true, "stored": false, "attributes": {"_key": "price", "_pos": 0, "_var": "p"}}'),
	(18, '{"id": 18, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_key": "off", "_pos": 1, "_head": "Default"}}'),
	(19, '{"id": 19, "kind": "Vertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_var": "off"}}'),
	(20, '{"id": 20, "kind": "Vertex", "term": true, "stored": false, "attributes": {"_pos": 1, "_value": {"mg": "0dec"}}}'),
	(21, '{"id": 21, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 1, "_head": "Action"}}'),
	(22, '{"id": 22, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_head": "Print"}}'),
	(23, '{"id": 23, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_head": "Eval"}}'),
	(24, '{"id": 24, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_head": "gross"}}'),
	(25, '{"id": 25, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_head": "-"}}'),
	(26, '{"id": 26, "kind": "Vertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_var": "p"}}'),
	(27, '{"id": 27, "kind": "Vertex", "term": true, "stored": false, "attributes": {"_pos": 1, "_var": "off"}}'),
	(28, '{"id": 28, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"Name": "late", "_pos": 3, "_head": "Rule"}}'),
	(29, '{"id": 29, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_head": "Condition"}}'),
	(30, '{"id": 30, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_head": "Vertex"}}'),
	(31, '{"id": 31, "kind": "Vertex", "term": true, "stored": false, "attributes": {"_key": "due", "_pos": 0, "_var": "d"}}'),
	(32, '{"id": 32, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 1, "_head": "Test"}}'),
	(33, '{"id": 33, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_head": "<"}}'),
	(34, '{"id": 34, "kind": "Vertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_var": "d"}}'),
	(35, '{"id": 35, "kind": "Vertex", "term": true, "stored": false, "attributes": {"_pos": 1, "_value": {"mg": "@2000-01-01"}}}'),
	(36, '{"id": 36, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 1, "_head": "Action"}}'),
	(37, '{"id": 37, "kind": "Metavertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_head": "Refuse"}}'),
	(38, '{"id": 38, "kind": "Vertex", "term": true, "stored": false, "attributes": {"_pos": 0, "_value": "too late"}}');
INSERT INTO metarete_members (container, member, "position") VALUES
	(4, 5, 32),
	(6, 7, 2),
	(7, 8, 1),
	(9, 10, 4),
	(9, 12, 6),
	(9, 14, 20),
	(9, 28, 31),
	(10, 11, 3),
	(12, 13, 5),
	(14, 15, 12),
	(14, 21, 19),
	(15, 16, 11),
	(16, 17, 7),
	(16, 18, 10),
	(18, 19, 8),
	(18, 20, 9),
	(21, 22, 18),
	(22, 23, 17),
	(23, 24, 16),
	(24, 25, 15),
	(25, 26, 13),
	(25, 27, 14),
	(28, 29, 27),
	(28, 36, 30),
	(29, 30, 22),
	(29, 32, 26),
	(30, 31, 21),
	(32, 33, 25),
	(33, 34, 23),
	(33, 35, 24),
	(36, 37, 29),
	(37, 38, 28);
INSERT INTO metarete_notes (key, value) VALUES
	('fired/9/1/0', '\x010303056f7264657206f4a10f02060000'),
	('version/6/1', '\x4167656e74284e616d653d7461782c204163746976653d66616c73652c205363726970742822666e2067726f7373286e657429207b206e6574202a2032207d222929'),
	('version/9/1', '\x4167656e74284e616d653d73686f702c2055736528746178292c204f6e4572726f7228736b6970292c2052756c65284e616d653d7361792c20436f6e646974696f6e285665727465782870726963653d24702c206f66663d44656661756c7428246f66662c20306465632929292c20416374696f6e285072696e74284576616c2867726f7373282470202d20246f666629292929292c2052756c65284e616d653d6c6174652c20436f6e646974696f6e28566572746578286475653d2464292c2054657374282464203c2040323030302d30312d303129292c20416374696f6e285265667573652822746f6f206c6174652229292929');
INSERT INTO metarete_store (format, layout, header) VALUES
	(2, 'document', '{"stamp": 8010472468136106440, "commit": 3, "stored": 2, "last_id": 38, "last_rule": 2, "last_order": 32}');
ALTER TABLE ONLY metarete_elements
    ADD CONSTRAINT metarete_elements_pkey PRIMARY KEY (id);
ALTER TABLE ONLY metarete_members
    ADD CONSTRAINT metarete_members_pkey PRIMARY KEY (container, member);
ALTER TABLE ONLY metarete_notes
    ADD CONSTRAINT metarete_notes_pkey PRIMARY KEY (key);
CREATE INDEX metarete_elements_name_idx ON metarete_elements USING hash (name) WHERE (name IS NOT NULL);
CREATE INDEX metarete_elements_source_target_idx ON metarete_elements USING btree (source, target) WHERE (source IS NOT NULL);
CREATE INDEX metarete_elements_target_idx ON metarete_elements USING btree (target) WHERE (target IS NOT NULL);
CREATE INDEX metarete_members_member_idx ON metarete_members USING btree (member);
