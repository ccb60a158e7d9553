package snapshot

import (
	"context"

	"github.com/pgrepro/pgrepro/capture/internal/names"
)

// effectsSQL follows a write into partitions and along the foreign keys that it checks or cascades to.
// It returns those tables, and the triggers and rules of the ones that change.
const effectsSQL = `
WITH RECURSIVE reached(id, changed) AS (
  SELECT id, true FROM unnest($1::oid[]) id
  UNION
  SELECT next.* FROM reached, LATERAL (
    SELECT inhrelid, true FROM pg_inherits WHERE inhparent = id
    UNION ALL
    SELECT conrelid, confdeltype IN ('c', 'n', 'd') FROM pg_constraint WHERE $2 AND confrelid = id) next
  WHERE changed
)
SELECT 'pg_class'::regclass::oid, id FROM reached
UNION
SELECT t.tableoid, t.oid FROM reached JOIN pg_trigger t ON tgrelid = id
WHERE changed AND NOT tgisinternal AND tgenabled IN ('O', 'A') AND tgparentid = 0
UNION
SELECT r.tableoid, r.oid FROM reached JOIN pg_rewrite r ON ev_class = id WHERE changed AND ev_type <> '1' AND ev_enabled IN ('O', 'A')`

// findEffects adds what a write sets off.
func (r *reader) findEffects(ctx context.Context) error {
	if len(r.request.Written) == 0 {
		return nil
	}
	matches, err := names.Resolve(ctx, r.tx, r.request.Written, r.request.Path)
	if err != nil {
		return err
	}
	var oids []uint32
	for _, match := range matches {
		if !match.Unlikely && match.Class == names.PgClass {
			oids = append(oids, match.OID)
		}
	}
	var object names.Object
	return r.each(ctx, effectsSQL, []any{oids, r.request.Deletes}, []any{&object.Class, &object.OID}, func() {
		r.closure.add(object)
		r.closure.fired[object] = true
	})
}
