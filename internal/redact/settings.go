package redact

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/literals"
)

// isCustom reports whether a setting is an application's own, such as the tenant that a policy reads.
func (r *redactor) isCustom(name string) bool {
	prefix, _, dotted := strings.Cut(name, ".")
	return dotted && prefix != "hnsw" && prefix != "ivfflat" && // those of the extension vector
		!slices.ContainsFunc(r.catalog.Extensions, func(e catalog.Extension) bool { return e.Name == prefix })
}

// addSettings gives the session's custom settings stand-ins, from the column with which each is compared.
func (r *redactor) addSettings(ctx context.Context, q *query) error {
	q.settings = map[string]*value{}
	settings := map[string]string{}
	maps.Copy(settings, r.catalog.Settings)
	maps.Copy(settings, q.Session.Settings)
	for name, text := range settings {
		if !r.isCustom(name) {
			continue
		}
		s, t := splitter{redactor: r, class: r.free}, r.types.builtIn("text")
		if f := r.comparedWithSetting(q, name); strings.HasPrefix(text, "{") && json.Valid([]byte(text)) {
			t = r.types.builtIn("json")
		} else if f.column != nil {
			readings, err := r.canonical(ctx, r.typeOf(f.column), []string{text})
			if err != nil {
				return err
			}
			if !readings[0].Failed {
				s.class, s.public, t, text = r.class(f.column), r.kept[f.column], r.typeOf(f.column), readings[0].Text
			}
		}
		q.settings[name] = s.split(t, text)
	}
	return nil
}

// comparedWithSetting prefers a test that names the setting to one that calls a function or a subquery for it.
func (r *redactor) comparedWithSetting(q *query, name string) (fallback field) {
	for _, c := range q.planClauses() {
		for _, atom := range c.Atoms {
			f := c.soleField(atom)
			if f.column == nil {
				continue
			}
			if slices.ContainsFunc(atom.Constants, func(c *literals.Constant) bool { return c.Structural && strings.EqualFold(c.Text, name) }) {
				return f
			}
			hidden := !slices.ContainsFunc(atom.Constants, func(c *literals.Constant) bool { return c.Side && c.Param == 0 })
			if fallback.column == nil && f.table.RowSecurity && atom.Op == "=" && hidden {
				fallback = f
			}
		}
	}
	return fallback
}

// dropCustomSettings removes the database's own, of which each query now has stand-ins.
func (r *redactor) dropCustomSettings() {
	if r.level == All {
		maps.DeleteFunc(r.catalog.Settings, func(name, _ string) bool { return r.isCustom(name) })
	}
}
