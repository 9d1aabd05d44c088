-- A state folder's database in format 1, as a crash leaves it.
PRAGMA application_id = 1396920369;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE changes (
        seq INTEGER PRIMARY KEY, stream TEXT NOT NULL, id TEXT NOT NULL, json TEXT NOT NULL);
INSERT INTO "changes" VALUES(1,'dated','c619dc913a4209664d23e695','{"stream": "dated", "index": 1178, "interval": [1178, 1178], "detected_index": 1183, "time": null, "detected_time": null, "kinds": ["variance", "level"], "effect": {"level": 2.832276962149302, "variance": 3.690315750613461, "spectrum": 1.1007186874846313}, "log10_p": -8.076832142270357, "before": {"mean": -0.041324020287387984, "std": 1.0056473340428072, "ar": [], "peak_frequency": null, "peak_hz": null}, "after": {"mean": 10.819137964976996, "std": 5.3287872618319385, "ar": [-0.7176868005484576], "peak_frequency": null, "peak_hz": null}, "summary": "Noise rose 3.7x and the level rose from 0 to 11.", "id": "c619dc913a4209664d23e695", "seq": 1, "previous_seq": null, "store_id": "9663ccba2020daddcc0980b4801140e2", "v": 1}');
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "facts" VALUES('store_id','9663ccba2020daddcc0980b4801140e2');
INSERT INTO "facts" VALUES('written_by','0.1.0');
CREATE TABLE journal (batch INTEGER PRIMARY KEY, entry BLOB NOT NULL);
INSERT INTO "journal" VALUES(1,X'C40000005B5B226461746564222C322C223C4D385B6E735D222C312E302C302C66616C73655D2C5B2272656C6174697665222C322C223C6638222C6E756C6C2C6E756C6C2C66616C73655D2C5B2261727269766564222C332C313736373232353630303030303030303030302C6E756C6C2C6E756C6C2C747275655D2C5B2267726964222C312C313736373232353630303030303030303030302C6E756C6C2C6E756C6C2C747275655D2C5B2267726964222C313736373232353632303030303030303030305D5D000000000000F83F00000000000004400000FAED5172861800CA942952728618000000000000F83F0000000000000440000000000000F83F0000000000000440000000000000F03F000000000000F87F0000000000000840000000000000F83F');
CREATE TABLE last_changes (
        stream TEXT PRIMARY KEY, seq INTEGER NOT NULL, stored INTEGER NOT NULL);
INSERT INTO "last_changes" VALUES('dated',1,1798166786485173122);
CREATE TABLE positions (owner TEXT PRIMARY KEY, position TEXT NOT NULL);
INSERT INTO "positions" VALUES('source redis://plant/sensors','{"sensors": "17-0"}');
CREATE TABLE rejects (
        number INTEGER PRIMARY KEY, time INTEGER NOT NULL, source TEXT NOT NULL,
        topic TEXT NOT NULL, reason TEXT NOT NULL, payload BLOB NOT NULL);
CREATE TABLE streams (
        name TEXT PRIMARY KEY, batch INTEGER NOT NULL, settings TEXT NOT NULL,
        activity TEXT NOT NULL, detector BLOB);
INSERT INTO "streams" VALUES('dated',0,'{"false_alarm_every": null, "window": null, "max_order": 8, "kinds": ["level", "variance", "spectrum"], "min_effect": {"level": 0.25, "variance": 1.15, "spectrum": 0.15}, "min_shift": 0.0, "rate": null, "every": null, "fill": null}','{"source": "redis://plant/sensors", "seen": 1767225600.0, "pause": null, "lateness": 0.0, "silent": false, "clock": null, "value": null}',NULL);
INSERT INTO "streams" VALUES('relative',0,'{"false_alarm_every": null, "window": null, "max_order": 8, "kinds": ["level", "variance", "spectrum"], "min_effect": {"level": 0.25, "variance": 1.15, "spectrum": 0.15}, "min_shift": 0.0, "rate": null, "every": null, "fill": null}','{"source": "redis://plant/sensors", "seen": 1767225600.0, "pause": null, "lateness": 0.0, "silent": false, "clock": null, "value": null}',NULL);
INSERT INTO "streams" VALUES('arrived',0,'{"false_alarm_every": null, "window": null, "max_order": 8, "kinds": ["level", "variance", "spectrum"], "min_effect": {"level": 0.25, "variance": 1.15, "spectrum": 0.15}, "min_shift": 0.0, "rate": null, "every": null, "fill": null}','{"source": "redis://plant/sensors", "seen": 1767225600.0, "pause": null, "lateness": 0.0, "silent": false, "clock": null, "value": null}',NULL);
INSERT INTO "streams" VALUES('grid',0,'{"false_alarm_every": null, "window": null, "max_order": 8, "kinds": ["level", "variance", "spectrum"], "min_effect": {"level": 0.25, "variance": 1.15, "spectrum": 0.15}, "min_shift": 0.0, "rate": null, "every": 5.0, "fill": "hold"}','{"source": "redis://plant/sensors", "seen": 1767225600.0, "pause": null, "lateness": 0.0, "silent": false, "clock": null, "value": null}',NULL);
CREATE INDEX changes_by_stream ON changes (stream, seq);
CREATE INDEX changes_by_id ON changes (id);
COMMIT;
