package oracle

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// evaluateFunction tries all values at once, and one by one if any of them raises an error.
const evaluateFunction = `
CREATE FUNCTION pg_temp.evaluate(query text, inputs text[]) RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE results text[]; one text[]; input text;
BEGIN
  BEGIN
    EXECUTE query INTO results USING inputs;
    RETURN results;
  EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
    RETURN array_fill(NULL::text, ARRAY[cardinality(inputs)]);
  WHEN OTHERS THEN NULL;
  END;
  FOREACH input IN ARRAY inputs LOOP
    BEGIN
      EXECUTE query INTO one USING ARRAY[input];
    EXCEPTION WHEN OTHERS THEN one := '{NULL}';
    END;
    results := results || one;
  END LOOP;
  RETURN results;
END $$`

// Variable is the name by which an expression refers to the value.
const Variable = "v"

// Result is what an expression gave for one value. Null prints as nothing.
type Result struct {
	Text   string
	Failed bool
}

// Type is a type's name with its collation, which may be zero.
type Type struct {
	SQL       string
	Collation catalog.Name
}

func (t Type) cast(text string) string {
	if t.Collation == (catalog.Name{}) {
		return text + "::" + t.SQL
	}
	return text + "::" + t.SQL + " COLLATE " + t.Collation.SQL()
}

// Evaluate returns an expression's result for each value.
func (db *Database) Evaluate(ctx context.Context, expression string, t Type, values []string) ([]Result, error) {
	if len(values) == 0 {
		return nil, nil
	}
	query := fmt.Sprintf(`SELECT array_agg(format('%%s', %s) ORDER BY n)
		FROM (SELECT %s AS %s, n FROM unnest($1) WITH ORDINALITY u(input, n)) s`, expression, t.cast("input"), Variable)
	var texts []*string
	if err := db.conn.QueryRow(ctx, "SELECT pg_temp.evaluate($1, $2)", query, values).Scan(&texts); err != nil {
		return nil, fmt.Errorf("evaluating on the scratch server: %w", err)
	}
	results := make([]Result, len(values))
	for i := range results {
		if results[i].Failed = i >= len(texts) || texts[i] == nil; !results[i].Failed {
			results[i].Text = *texts[i]
		}
	}
	return results, nil
}

// Sort returns values in their type's order, or nil if the server cannot sort them.
func (db *Database) Sort(ctx context.Context, t Type, values []string) (sorted []string, err error) {
	err = db.conn.QueryRow(ctx, `SELECT array_agg(input ORDER BY `+t.cast("input")+`, input COLLATE "C")
		FROM unnest($1::text[]) input`, values).Scan(&sorted)
	if refused(err) {
		return nil, nil
	}
	return sorted, err
}

// Ranks numbers characters in a collation's order. Those that only break ties, as a and A
// do in most languages, share a rank. It returns nil if the server lacks the collation.
func (db *Database) Ranks(ctx context.Context, collation catalog.Name, characters []rune) (map[rune]int, error) {
	var probes []string
	for _, c := range characters {
		probes = append(probes, string(c)+"0", string(c)+"9")
	}
	sorted, err := db.Sort(ctx, Type{"text", collation}, probes)
	if sorted == nil {
		return nil, err
	}
	// Characters share a rank if their probes interleave: a0, A0, a9, A9.
	ranks, rank, open := map[rune]int{}, 0, 0
	for _, probe := range sorted {
		if strings.HasSuffix(probe, "9") {
			open--
			continue
		}
		if open++; open == 1 {
			rank++
		}
		ranks[[]rune(probe)[0]] = rank
	}
	return ranks, nil
}

// Fold returns an expression as a plan would print it, or "" if the server refuses it.
func (db *Database) Fold(ctx context.Context, expression string) (string, error) {
	var text []byte
	err := db.conn.QueryRow(ctx, "EXPLAIN (VERBOSE, FORMAT JSON) SELECT "+expression).Scan(&text)
	if refused(err) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	parsed, err := plan.Parse(text)
	if err != nil || parsed.Root.Type != "Result" || len(parsed.Root.Output) != 1 {
		return "", err
	}
	return parsed.Root.Output[0], nil
}

// ReadAs makes the session read dates and times as one with these settings does. It goes on printing ISO.
func (db *Database) ReadAs(ctx context.Context, timeZone, dateStyle string) error {
	_, order, _ := strings.Cut(dateStyle, ",")
	_, err := db.conn.Exec(ctx, "SELECT set_config('TimeZone', $1, false), set_config('DateStyle', $2, false)",
		cmp.Or(timeZone, "UTC"), "ISO, "+cmp.Or(order, "MDY"))
	if refused(err) {
		db.log.Warn("the scratch server refused a query's time settings", "error", err)
		return nil
	}
	return err
}
