package literals

import (
	"testing"
)

func TestMaskedSQLStaysValid(t *testing.T) {
	for sql, want := range map[string]string{
		`SELECT dblink('user=a password=s3cret', 'SELECT 1')`:          `SELECT dblink('user=a password=xxxxx', 'SELECT 1')`,
		`SELECT dblink('password=''s3 cret'' port=1')`:                 `SELECT dblink('password=xxxxx port=1')`,
		`SELECT f($$host=a password='s3 cret'$$)`:                      `SELECT f('host=a password=xxxxx')`,
		`SELECT f('postgres://a:s3cret@b/c'), 'x@y'`:                   `SELECT f('postgres://a:xxxxx@b/c'), 'x@y'`,
		`DO $b$ BEGIN PERFORM f('host=a password=s3cret'); END $b$`:    `DO $b$ BEGIN PERFORM f('host=a password=xxxxx'); END $b$`,
		`SELECT 1 FROM t WHERE password = $1 AND a LIKE '%password=%'`: `SELECT 1 FROM t WHERE password = $1 AND a LIKE '%password=%'`,
	} {
		if got := maskSQL(sql, false); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}
