BEGIN TRANSACTION;
CREATE TABLE evaluate_logs (
	namespace TEXT NOT NULL, 
	evaluation_id TEXT NOT NULL, 
	condition_name TEXT NOT NULL, 
	asset TEXT, 
	verdict TEXT, 
	detail TEXT, 
	checked_at DATETIME, 
	tick BIGINT, 
	PRIMARY KEY (namespace, evaluation_id, condition_name)
);
INSERT INTO "evaluate_logs" VALUES('default','c58e89de-465a-490f-b294-3c5dd170120f.1797620178555.3','good','a','Drifted','exited with code 1','2026-12-18 18:56:18.555000',1);
INSERT INTO "evaluate_logs" VALUES('default','beec3acf-53be-48dd-836e-c8b853ff8c5d.1797620178556.6','good','b','Drifted','exited with code 1','2026-12-18 18:56:18.556000',1);
INSERT INTO "evaluate_logs" VALUES('default','c58e89de-465a-490f-b294-3c5dd170120f.1797620178580.13','good','a','Ready','exited with code 0','2026-12-18 18:56:18.580000',1);
INSERT INTO "evaluate_logs" VALUES('default','beec3acf-53be-48dd-836e-c8b853ff8c5d.1797620178598.20','good','b','Ready','exited with code 0','2026-12-18 18:56:18.598000',1);
CREATE TABLE sync_evaluations (
	namespace TEXT NOT NULL, 
	execution_id TEXT NOT NULL, 
	moment TEXT NOT NULL, 
	condition_name TEXT NOT NULL, 
	asset TEXT, 
	verdict TEXT, 
	detail TEXT, 
	checked_at DATETIME, 
	tick BIGINT, 
	PRIMARY KEY (namespace, execution_id, moment, condition_name)
);
INSERT INTO "sync_evaluations" VALUES('default','6865218c-a571-5058-9d15-6618ae24c8aa','before','good','a','Drifted','exited with code 1','2026-12-18 18:56:18.555000',1);
INSERT INTO "sync_evaluations" VALUES('default','998a2e38-b4e6-586b-a167-bb9d86597220','before','good','b','Drifted','exited with code 1','2026-12-18 18:56:18.556000',1);
INSERT INTO "sync_evaluations" VALUES('default','6865218c-a571-5058-9d15-6618ae24c8aa','after','good','a','Ready','exited with code 0','2026-12-18 18:56:18.580000',1);
INSERT INTO "sync_evaluations" VALUES('default','998a2e38-b4e6-586b-a167-bb9d86597220','after','good','b','Ready','exited with code 0','2026-12-18 18:56:18.598000',1);
CREATE TABLE sync_logs (
	namespace TEXT NOT NULL, 
	execution_id TEXT NOT NULL, 
	stage TEXT NOT NULL, 
	attempt INTEGER NOT NULL, 
	asset TEXT, 
	sync_number INTEGER, 
	cause TEXT, 
	outcome TEXT, 
	started_at DATETIME, 
	ended_at DATETIME, 
	exit_code INTEGER, 
	error TEXT, 
	log TEXT, 
	tick BIGINT, 
	PRIMARY KEY (namespace, execution_id, stage, attempt)
);
INSERT INTO "sync_logs" VALUES('default','6865218c-a571-5058-9d15-6618ae24c8aa','sync',0,'a',1,'Drift','Succeeded','2026-12-18 18:56:18.555000','2026-12-18 18:56:18.579000',NULL,'',NULL,1);
INSERT INTO "sync_logs" VALUES('default','998a2e38-b4e6-586b-a167-bb9d86597220','sync',0,'b',1,'Drift','Succeeded','2026-12-18 18:56:18.556000','2026-12-18 18:56:18.593000',NULL,'',NULL,1);
INSERT INTO "sync_logs" VALUES('default','b950f413-892e-5788-a300-6f2adca6d025','sync',0,'c',1,'FirstSeen','Running','2026-12-18 18:56:18.580000',NULL,NULL,'',NULL,1);
INSERT INTO "sync_logs" VALUES('default','6865218c-a571-5058-9d15-6618ae24c8aa','run',1,'a',1,'Drift','Succeeded','2026-12-18 18:56:18.565000','2026-12-18 18:56:18.579000',0,'','logs/a/2026/12/18/20261218T185618.565Z_run',1);
INSERT INTO "sync_logs" VALUES('default','998a2e38-b4e6-586b-a167-bb9d86597220','run',1,'b',1,'Drift','Succeeded','2026-12-18 18:56:18.567000','2026-12-18 18:56:18.593000',0,'','logs/b/2026/12/18/20261218T185618.567Z_run',1);
INSERT INTO "sync_logs" VALUES('default','b950f413-892e-5788-a300-6f2adca6d025','pre',1,'c',1,'FirstSeen','Succeeded','2026-12-18 18:56:18.583000','2026-12-18 18:56:18.596000',0,'','logs/c/2026/12/18/20261218T185618.583Z_pre',1);
INSERT INTO "sync_logs" VALUES('default','b950f413-892e-5788-a300-6f2adca6d025','run',1,'c',1,'FirstSeen','Running','2026-12-18 18:56:18.596000',NULL,NULL,'','logs/c/2026/12/18/20261218T185618.596Z_run',1);
CREATE TABLE trueup_counters (
	namespace TEXT NOT NULL, 
	name TEXT NOT NULL, 
	value BIGINT NOT NULL, 
	PRIMARY KEY (namespace, name)
);
INSERT INTO "trueup_counters" VALUES('default','history',1);
CREATE TABLE trueup_journal (
	namespace TEXT NOT NULL, 
	position BIGINT NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (namespace, position)
);
CREATE TABLE trueup_state (
	namespace TEXT NOT NULL, 
	shelf TEXT NOT NULL, 
	name TEXT NOT NULL, 
	version BIGINT NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (namespace, shelf, name)
);
CREATE TABLE trueup_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT trueup_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "trueup_version" VALUES('1');
CREATE INDEX evaluate_logs_by_time ON evaluate_logs (namespace, checked_at);
CREATE INDEX evaluate_logs_by_tick ON evaluate_logs (namespace, tick);
CREATE INDEX sync_evaluations_by_time ON sync_evaluations (namespace, checked_at);
CREATE INDEX sync_evaluations_by_tick ON sync_evaluations (namespace, tick);
CREATE INDEX sync_logs_by_time ON sync_logs (namespace, started_at);
CREATE INDEX sync_logs_by_tick ON sync_logs (namespace, tick);
CREATE INDEX evaluate_logs_by_asset ON evaluate_logs (namespace, asset, checked_at);
CREATE INDEX sync_logs_by_asset ON sync_logs (namespace, asset, started_at);
COMMIT;
