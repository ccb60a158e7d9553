package main

import (
	"archive/zip"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/store"
)

// invoke runs a command that must end with the given exit code.
func invoke(t *testing.T, want int, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	if code := run(t.Context(), args, &out, &errs); code != want {
		t.Fatalf("pgrepro %s: exit code %d, want %d\n%s%s", strings.Join(args, " "), code, want, &out, &errs)
	}
	return out.String(), errs.String()
}

func unzipped(t *testing.T, path string) string {
	t.Helper()
	bundle, err := zip.OpenReader(path)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = bundle.Close() }()
	var text strings.Builder
	for _, file := range bundle.File {
		member, err := file.Open()
		if err == nil {
			_, err = io.Copy(&text, member)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return text.String()
}

func TestFromStoreToBundleToCopy(t *testing.T) {
	server, dir := pgtest.Start(t, pgtest.Options{}), t.TempDir()
	production, captures := server.Database(t), filepath.Join(dir, "captures")
	pgtest.Exec(t, production, `
		CREATE TABLE shops (id int PRIMARY KEY, region text NOT NULL);
		CREATE TABLE orders (id int PRIMARY KEY, shop int NOT NULL REFERENCES shops, buyer text NOT NULL, total numeric(8, 2), placed date);
		CREATE INDEX ON orders (placed);
		INSERT INTO shops SELECT i, CASE WHEN i % 5 = 0 THEN 'northland' ELSE 'plantedzqx' || i % 3 END FROM generate_series(1, 50) i;
		INSERT INTO orders SELECT i, 1 + i * 7 % 50, 'plantedzqx' || i || CASE WHEN i % 9 = 0 THEN '@corp.example' ELSE '@home.test' END,
			i * 37 % 1000, date '2021-03-04' + i / 10 FROM generate_series(1, 6000) i`, "VACUUM ANALYZE")
	capture := []string{"capture", "--upstream", production, "--store", captures}
	for name, sql := range map[string]string{
		"join":    "SELECT sum(total * 1.19) FROM orders JOIN shops s ON s.id = shop WHERE region = 'northland' AND total BETWEEN 100 AND 300 + 50",
		"recent":  "SELECT '\x1b[2J' FROM orders /* a remark */ WHERE placed >= date '2022-01-01' AND placed < date '2022-01-01' + interval '1' month",
		"pattern": "PREPARE p (text, int[]) AS SELECT id FROM orders WHERE buyer LIKE '%' || $1 AND shop = ANY ($2); EXECUTE p ('@corp.example', '{3,14,15,26}')",
	} {
		path := filepath.Join(dir, name+".sql")
		if err := os.WriteFile(path, []byte(sql), 0o600); err != nil {
			t.Fatal(err)
		}
		capture = append(capture, path)
	}
	invoke(t, exitOK, capture...)

	// Every command below shares the store with this holder, as it would with a proxy.
	holder, err := store.Open(captures)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = holder.Close() }()
	t.Setenv("PGREPRO_STORE", captures)

	for level, secrets := range map[string][]string{"text": {"dzqx"}, "all": {"dzqx", "northland", "corp.example", "remark", "[2J"}} {
		bundle, target, queries := filepath.Join(dir, level+".zip"), server.Database(t), filepath.Join(dir, level)
		invoke(t, exitOK, "export", "-o", bundle, "--redact", level, "--scratch", production)
		_, log := invoke(t, exitOK, "synth", bundle, "--target", target, "--queries-dir", queries)
		report, _ := invoke(t, exitOK, "verify", bundle, "--target", target, "--json")
		var result verify.Result
		if err := json.Unmarshal([]byte(report), &result); err != nil || result.Summary.WithinTenPercent != 3 {
			t.Errorf("%s: %v\n%s", level, err, report)
		}
		copied := pgtest.Value[string](t, target, `SELECT concat((SELECT string_agg(o::text, '') FROM orders o),
			(SELECT string_agg(s::text, '') FROM shops s), (SELECT string_agg(s::text, '') FROM pg_stats s WHERE schemaname = 'public'))`)
		for _, secret := range secrets {
			if strings.Contains(unzipped(t, bundle)+log+report+copied, secret) {
				t.Errorf("%s: %q leaves production", level, secret)
			}
		}
		files, _ := filepath.Glob(filepath.Join(queries, "*.sql"))
		if want := map[string]int{"all": 3}[level]; len(files) != want {
			t.Errorf("%s: synth wrote %v", level, files)
		}
		for _, file := range files {
			sql, _ := os.ReadFile(file)
			pgtest.Exec(t, target, string(sql))
		}
	}
	if said, _ := invoke(t, exitOK, "export", "-o", filepath.Join(dir, "none.zip"), "--redact", "none", "join"); !strings.Contains(said, "Nothing is redacted") {
		t.Errorf("export said %s", said)
	}

	shown, _ := invoke(t, exitOK, "show", "recent")
	if !strings.Contains(shown, `\x1b[2J`) || !strings.Contains(shown, "Index Cond: ") {
		t.Errorf("show printed %s", shown)
	}
	var plans []struct{ Plan json.RawMessage }
	if text, _ := invoke(t, exitOK, "show", "recent", "--plan-json"); json.Unmarshal([]byte(text), &plans) != nil || len(plans[0].Plan) == 0 {
		t.Errorf("show --plan-json printed %s", text)
	}
	invoke(t, exitOK, "rm", "recent", "join")
	if listed, _ := invoke(t, exitOK, "list"); strings.Count(listed, "\n") != 2 || !strings.Contains(listed, "pattern") {
		t.Errorf("list printed %s", listed)
	}
	invoke(t, exitOK, "rm", "pattern")
	if listed, _ := invoke(t, exitOK, "list", "--json"); listed != "[]\n" {
		t.Errorf("list --json printed %s", listed)
	}
}
