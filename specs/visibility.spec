# What a read sees while other transactions are open.

setup
{
    CREATE EXTENSION IF NOT EXISTS rsjoin;
    CREATE TABLE a (x int, spare int);
    CREATE TABLE b (x int);
    INSERT INTO a VALUES (1, 5), (2, 5), (3, 5);
    INSERT INTO b VALUES (1);
    CREATE VIEW v AS SELECT x FROM a;
    DO $$ BEGIN PERFORM rsjoin_create('q', 'SELECT x FROM v JOIN b USING (x)'); END $$;
    CREATE FUNCTION size(int DEFAULT 0) RETURNS float STABLE LANGUAGE sql AS $$ SELECT rsjoin_join_size('q') OFFSET 0 $$;
    CREATE FUNCTION looped() RETURNS int STABLE LANGUAGE plpgsql AS $$
        DECLARE n int := 0; r record; BEGIN FOR r IN TABLE q LOOP n := n + 1; END LOOP; RETURN n; END $$;
    CREATE FUNCTION caught() RETURNS int STABLE LANGUAGE plpgsql AS $$
        DECLARE n int; BEGIN n := looped(); RAISE division_by_zero; EXCEPTION WHEN OTHERS THEN RETURN n; END $$;
    CREATE FUNCTION afresh() RETURNS bigint LANGUAGE plpgsql AS $$
        BEGIN PERFORM pg_advisory_xact_lock(1); RETURN (SELECT count(*) FROM q); END $$;
}
teardown { SET client_min_messages = warning; DROP TABLE a, b CASCADE; DROP FUNCTION size, looped, caught, afresh; }

session first
step open { BEGIN; INSERT INTO b VALUES (2); }
step open_unused { BEGIN; UPDATE a SET spare = 1; }
step open_serializable { BEGIN ISOLATION LEVEL SERIALIZABLE; INSERT INTO b SELECT count(*) + 1 FROM b; }
step open_rewrite { BEGIN; ALTER TABLE a ADD z float DEFAULT random(); }
step lock { BEGIN; SELECT pg_advisory_xact_lock(1); }
step commit { COMMIT; }

session second
step insert { INSERT INTO b VALUES (3); }
step truncate { TRUNCATE b; }
step replace { CREATE OR REPLACE VIEW v AS SELECT spare AS x FROM a; }
step pause { ALTER TABLE b DISABLE TRIGGER ALL; }
step refresh { SELECT rsjoin_refresh('q'); }
step also_serializable { BEGIN ISOLATION LEVEL SERIALIZABLE; INSERT INTO b SELECT count(*) + 2 FROM b; }
step also_read { SELECT count(*) FROM q; }
step also_commit { COMMIT; }

session reader
step read { SELECT string_agg(x::text, ' ' ORDER BY x) AS sample FROM q; }
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step own { INSERT INTO b VALUES (2); }
step declare { BEGIN; DECLARE c CURSOR FOR SELECT size() UNION ALL SELECT count(*) FROM q UNION ALL SELECT rsjoin_join_size('q'); }
step fetch { FETCH c; }
step begin { BEGIN; }
step elsewhere { CREATE TEMP TABLE elsewhere () ON COMMIT DROP; }
step store { CREATE TEMP TABLE sizes ON COMMIT DROP AS SELECT size(i), pg_advisory_xact_lock(i)::text FROM generate_series(1, 2) i; SELECT size FROM sizes; }
step loop { SELECT caught() AS before, afresh(), looped() AS after; }
step assign { DO $$ DECLARE sizes text := looped() || ' ' || afresh() || ' ' || looped(); BEGIN RAISE NOTICE '%', sizes; END $$; }
step end { COMMIT; }

# A writer stays open while a later one commits, across the first build, and across a refresh.
permutation read open insert read commit read
permutation open insert read commit read
permutation read open refresh read commit read

# A transaction that fails at its commit, after it has queued.
permutation read open_serializable also_serializable commit also_commit read

# An update of an unused column comes to matter before it commits.
permutation read open_unused replace read commit read

# Commits show at every isolation level, until the reader writes and gets its own snapshot.
permutation repeatable read insert read own read end read

# A statement keeps one state, and holds up neither other readers nor TRUNCATE.
permutation declare fetch insert also_read read fetch fetch end
permutation declare fetch truncate refresh fetch fetch read end
permutation lock store insert commit read
permutation lock loop insert commit
permutation lock assign insert commit

# A private read whose statement began before a rewrite committed.
permutation open_rewrite begin own read commit end
permutation open_rewrite repeatable own read commit end

# A write to another table does not take a paused sample back in time.
permutation pause repeatable read insert elsewhere read end
