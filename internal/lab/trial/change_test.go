package trial

import (
	"maps"
	"strings"
	"testing"
)

func TestAddIndex(t *testing.T) {
	const plain = "CREATE INDEX ON orders USING btree (shop_id)"
	for text, want := range map[string]string{
		"create index on orders (shop_id);":                         plain,
		"CREATE INDEX CONCURRENTLY ON orders (shop_id)":             plain,
		"on orders (shop_id)":                                       plain,
		"orders (shop_id) -- the foreign key":                       plain,
		`"Orders" using gin (tags) where open`:                      `CREATE INDEX ON "Orders" USING gin (tags) WHERE open`,
		"orders (shop_id); CREATE STATISTICS s ON a, b FROM orders": plain + "; CREATE STATISTICS s ON a, b FROM orders",

		"orders (shop_id); DROP TABLE orders": "only CREATE INDEX and CREATE STATISTICS can be tried and undone",
		"-- nothing":                          "it holds no statement",
		"CREATE INDEX ON orders shop_id":      `syntax error at or near "shop_id"`,
	} {
		var change Change
		err := change.AddIndex(text)
		got := strings.Join(change.statements, "; ")
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestAddSetting(t *testing.T) {
	var change Change
	for _, text := range []string{"work_mem=64MB", " TimeZone = 'Asia/Tokyo' ", "app.filter=a=b", "search_path=", "app.name='O''Neil'"} {
		if err := change.AddSetting(text); err != nil {
			t.Errorf("%s: %v", text, err)
		}
	}
	want := map[string]string{"work_mem": "64MB", "timezone": "Asia/Tokyo", "app.filter": "a=b", "search_path": "", "app.name": "O'Neil"}
	if !maps.Equal(change.settings, want) {
		t.Errorf("got %q", change.settings)
	}
	if change.AddSetting("work_mem") == nil || change.AddSetting("=1") == nil {
		t.Error("half a setting was accepted")
	}
}

func TestARewriteIsOneStatement(t *testing.T) {
	for sql, ok := range map[string]bool{"SELECT $1; -- done": true, "SELECT 1; COMMIT": false, "": false, "SELEC 1": false} {
		if err := new(Change).SetRewrite(sql); (err == nil) != ok {
			t.Errorf("%q: %v", sql, err)
		}
	}
}
