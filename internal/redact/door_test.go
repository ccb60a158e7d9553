package redact

import (
	"reflect"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

func TestEveryFieldOfTheFormatIsClassified(t *testing.T) {
	met := map[string]bool{}
	var visit func(reflect.Type)
	visit = func(record reflect.Type) {
		for record.Kind() != reflect.Struct {
			record = record.Elem()
		}
		for field := range record.Fields() {
			name := record.Name() + "." + field.Name
			switch how := handlingOf[name]; {
			case how == 0:
				t.Errorf("add %s to fieldsByHandling, and say in docs/privacy.md what it reveals", name)
			case how == parts && !met[name]:
				met[name] = true
				visit(field.Type)
			}
			met[name] = true
		}
	}
	visit(reflect.TypeFor[workload.Workload]())
	for name := range handlingOf {
		if !met[name] {
			t.Errorf("the format has no field %s", name)
		}
	}
}

func TestTheDoorShowsValuesAndDropsSecrets(t *testing.T) {
	q := &workload.Query{
		ID: "q1", SQL: "SELECT * FROM t, dblink('host=a password=s3cret', 'written') WHERE k = $1 AND j = f()",
		Plan:    []byte(`{"Plan": {"Node Type": "Result", "Filter": "j = 'folded'", "Function Call": "dblink('host=a password=s3cret', 'written')"}}`),
		Params:  []workload.Param{{Value: "bound"}},
		Session: workload.Session{Settings: map[string]string{"app.tenant": "acme", "app.master_key": "s3cret"}},
	}
	w := &workload.Workload{Queries: []*workload.Query{q}, Catalog: &catalog.Snapshot{}}
	summary, err := Apply(t.Context(), w, Options{Level: None})
	if err != nil {
		t.Fatal(err)
	}
	text := summary.String()
	for _, want := range []string{"q1 param.value: bound", "q1 setting app.tenant: acme", "q1 in the plan: 'folded'\n", "app.master_key is left out"} {
		if !strings.Contains(text, want) {
			t.Errorf("the summary lacks %q:\n%s", want, text)
		}
	}
	if all := text + q.SQL + string(q.Plan) + q.Session.Settings["app.master_key"]; strings.Contains(all, "s3cret") {
		t.Errorf("a secret remains in %s", all)
	}
}
