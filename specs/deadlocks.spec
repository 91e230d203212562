# Creating and dropping a sample never makes a writer a deadlock's victim.

setup
{
    CREATE EXTENSION IF NOT EXISTS rsjoin;
    CREATE TABLE a (x int);
    CREATE TABLE b (x int);
}
teardown { SET client_min_messages = warning; DROP TABLE a, b CASCADE; }

session writer
setup { SET deadlock_timeout = '10ms'; }
step write_b { BEGIN; INSERT INTO b VALUES (1); }
step write_a { INSERT INTO a VALUES (1); }
step truncate_b { BEGIN; TRUNCATE b; }
step truncate_a { TRUNCATE a; }
step commit { COMMIT; }

session owner
step create { SELECT rsjoin_create('q', 'SELECT * FROM a JOIN b USING (x)'); }
step drop_view { DROP VIEW q; }
step drop_sample { SELECT rsjoin_drop('q'); }
step read { TABLE q; }

permutation write_b create write_a commit read
permutation truncate_b create truncate_a commit read
permutation write_b create truncate_a commit read
permutation create write_b drop_view write_a commit
permutation create write_b drop_sample write_a commit
