// Package session follows the state of a client's connection through the
// statements that change it: its role, its settings and its temporary tables.
package session

import (
	"maps"
	"regexp"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/capture/internal/settings"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// The settings that hold a session's identity.
const (
	Role          = "role"
	Authorization = "session_authorization"
)

// State is what a session has changed since it began.
type State struct {
	startup, set, local map[string]value
	// Temporary holds the names of the session's temporary tables and views.
	Temporary map[string]bool
	// Lost says why settings of unknown names may have changed, or is empty.
	Lost string
}

// value is a setting's value. A SET LOCAL to DEFAULT is reset.
type value struct {
	text           string
	unknown, reset bool
}

// New returns the state of a session that began with these startup parameters.
func New(startup map[string]string) *State {
	s := &State{startup: map[string]value{}, set: map[string]value{}, local: map[string]value{}, Temporary: map[string]bool{}}
	for name, text := range parseOptions(startup["options"]) {
		s.startup[settings.Canonical(name)] = value{text: text}
	}
	for name, text := range startup {
		if name != "options" && name != "user" && name != "database" && !strings.HasPrefix(name, "_pq_.") {
			s.startup[settings.Canonical(name)] = value{text: text}
		}
	}
	return s
}

// parseOptions reads "-c name=value --name=value", in which a backslash escapes the next character.
func parseOptions(options string) map[string]string {
	words := []string{""}
	for i := 0; i < len(options); i++ {
		if options[i] <= ' ' {
			words = append(words, "")
			continue
		}
		if options[i] == '\\' && i+1 < len(options) {
			i++
		}
		words[len(words)-1] += options[i : i+1]
	}
	parsed := map[string]string{}
	for _, word := range words {
		word = strings.TrimPrefix(strings.TrimPrefix(word, "-c"), "--")
		if name, text, ok := strings.Cut(word, "="); ok {
			parsed[strings.ReplaceAll(name, "-", "_")] = text
		}
	}
	return parsed
}

// Settings returns the values that the session chose, and the names of those that it set to something unknown.
func (s *State) Settings() (known map[string]string, unknown []string) {
	merged := maps.Clone(s.set)
	maps.Copy(merged, s.local)
	maps.DeleteFunc(merged, func(_ string, v value) bool { return v.reset })
	known = map[string]string{}
	for name, v := range s.startup {
		known[name] = v.text
	}
	for name, v := range merged {
		known[name] = v.text
		if v.unknown {
			delete(known, name)
			unknown = append(unknown, name)
		}
	}
	return known, unknown
}

// Observe records a value that the server reported.
func (s *State) Observe(name, text string) { s.local[settings.Canonical(name)] = value{text: text} }

// EndTransaction forgets what was set for the transaction only.
func (s *State) EndTransaction() { clear(s.local) }

// Clone returns an independent copy.
func (s *State) Clone() *State {
	return &State{s.startup, maps.Clone(s.set), maps.Clone(s.local), maps.Clone(s.Temporary), s.Lost}
}

func (s *State) assign(name string, v value, local bool) {
	name = settings.Canonical(name)
	if name == Authorization {
		s.assign(Role, value{text: "none"}, local)
	}
	if local {
		s.local[name] = v
		return
	}
	delete(s.local, name)
	s.set[name] = v
}

func (s *State) resetAll() {
	for _, values := range []map[string]value{s.set, s.local} {
		maps.DeleteFunc(values, func(name string, _ value) bool { return name != Role && name != Authorization })
	}
}

// Apply follows one statement that succeeded. params holds the text of its
// parameters, nil for NULL. It reports whether changing state is all that the statement does.
func (s *State) Apply(tree *pg.Node, params []*string) bool {
	switch node := tree.Node.(type) {
	case *pg.Node_VariableSetStmt:
		s.applySet(node.VariableSetStmt)
		return true
	case *pg.Node_DiscardStmt:
		if node.DiscardStmt.Target == pg.DiscardMode_DISCARD_ALL {
			clear(s.set)
			clear(s.local)
			s.Lost = ""
		}
		if target := node.DiscardStmt.Target; target == pg.DiscardMode_DISCARD_ALL || target == pg.DiscardMode_DISCARD_TEMP {
			clear(s.Temporary)
		}
		return true
	case *pg.Node_DropStmt:
		for _, object := range node.DropStmt.Objects {
			kind, parts := node.DropStmt.RemoveType, names.Strings(object.GetList().GetItems())
			if (kind == pg.ObjectType_OBJECT_TABLE || kind == pg.ObjectType_OBJECT_VIEW) && (len(parts) == 1 || IsTemporary(parts[0])) {
				delete(s.Temporary, parts[len(parts)-1])
			}
		}
	case *pg.Node_RenameStmt:
		if rename := node.RenameStmt; rename.Subname == "" && s.Temporary[rename.Relation.GetRelname()] {
			s.Temporary[rename.Newname] = true
		}
	case *pg.Node_DoStmt:
		s.applyBlock(node.DoStmt)
	}
	return s.applyCalls(tree, params)
}

// IsTemporary reports whether a schema is some session's temporary one.
func IsTemporary(schema string) bool {
	return schema == "pg_temp" || strings.HasPrefix(schema, "pg_temp_")
}

func (s *State) applySet(set *pg.VariableSetStmt) {
	switch set.Kind {
	case pg.VariableSetKind_VAR_SET_VALUE:
		s.assign(set.Name, flatten(set), set.IsLocal)
	case pg.VariableSetKind_VAR_SET_DEFAULT, pg.VariableSetKind_VAR_RESET:
		s.assign(set.Name, value{reset: true}, set.IsLocal)
	case pg.VariableSetKind_VAR_RESET_ALL:
		s.resetAll()
	}
}

func flatten(set *pg.VariableSetStmt) value {
	var parts []string
	for _, argument := range set.Args {
		text, ok := statement.Constant(argument)
		if cast := argument.GetTypeCast(); cast != nil { // SET TIME ZONE INTERVAL
			text, ok = statement.Constant(cast.Arg)
			text = "INTERVAL " + catalog.Literal(text)
		}
		if !ok {
			return value{unknown: true}
		}
		plain := text != "" && strings.Trim(text, "abcdefghijklmnopqrstuvwxyz0123456789_") == ""
		if strings.EqualFold(set.Name, "search_path") && !plain {
			text = catalog.Quote(text)
		}
		parts = append(parts, text)
	}
	return value{text: strings.Join(parts, ", ")}
}

// setsInBlock matches SET as a statement, and not as a clause of UPDATE.
var setsInBlock = regexp.MustCompile(`(;|'|\b(begin|then|else|loop))\s*(re)?set\s`)

// applyBlock assumes the worst of a DO block, whose flow is not followed.
func (s *State) applyBlock(block *pg.DoStmt) {
	for _, argument := range block.Args {
		body := strings.ToLower(argument.GetDefElem().GetArg().GetString_().GetSval())
		if strings.Contains(body, "set_config") {
			s.Lost = "a DO block called set_config"
		} else if setsInBlock.MatchString(body) {
			s.Lost = "a DO block ran SET"
		}
		if strings.Contains(body, "temp ") || strings.Contains(body, "temporary ") || strings.Contains(body, "pg_temp") {
			for _, ref := range names.InBody(body) {
				s.Temporary[ref.Name] = true
			}
		}
	}
}

// applyCalls follows set_config, and notes new temporary relations.
func (s *State) applyCalls(tree *pg.Node, params []*string) (onlyCalls bool) {
	// Only a call in the list of a bare SELECT is sure to have run exactly once.
	certain := map[*pg.FuncCall]bool{}
	if query := tree.GetSelectStmt(); len(query.GetTargetList()) > 0 && query.FromClause == nil && query.WhereClause == nil {
		onlyCalls = true
		for _, target := range query.TargetList {
			call := target.GetResTarget().GetVal().GetFuncCall()
			certain[call] = true
			onlyCalls = onlyCalls && isSetConfig(call)
		}
	}
	sqltext.Walk(tree, func(message proto.Message) bool {
		var created *pg.RangeVar
		switch node := message.(type) {
		case *pg.CreateStmt:
			created = node.Relation
		case *pg.IntoClause:
			created = node.Rel
		case *pg.ViewStmt:
			created = node.View
		case *pg.FuncCall:
			if isSetConfig(node) {
				s.applySetConfig(node, params, certain[node])
			}
		}
		if created != nil && (created.Relpersistence == "t" || IsTemporary(created.Schemaname)) {
			s.Temporary[created.Relname] = true
		}
		return true
	})
	return onlyCalls
}

func isSetConfig(call *pg.FuncCall) bool {
	return len(call.GetArgs()) == 3 && sqltext.LastName(call.GetFuncname()) == "set_config"
}

func (s *State) applySetConfig(call *pg.FuncCall, params []*string, certain bool) {
	name, text, scope := argument(call.Args[0], params), argument(call.Args[1], params), argument(call.Args[2], params)
	if name.unknown {
		s.Lost = "set_config was called with a computed name"
		return
	}
	text.unknown = text.unknown || scope.unknown || !certain
	// A binary boolean is the byte 1.
	word := strings.ToLower(strings.TrimSpace(scope.text))
	s.assign(name.text, text, word != "" && (word == "on" || strings.ContainsAny(word[:1], "ty1\x01")))
}

func argument(node *pg.Node, params []*string) value {
	node = sqltext.Uncast(node)
	if n := int(node.GetParamRef().GetNumber()); n >= 1 && n <= len(params) {
		if params[n-1] == nil {
			return value{reset: true}
		}
		return value{text: *params[n-1]}
	}
	text, ok := statement.Constant(node)
	return value{text: text, unknown: !ok, reset: node.GetAConst().GetIsnull()}
}
