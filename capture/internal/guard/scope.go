package guard

import (
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/capture/internal/names"
)

// scope is where a name or an object was met.
type scope struct {
	circumstances
	// via tells the reader how the statement gets there.
	via string
}

// circumstances is all of a scope that bears on the verdict.
type circumstances struct {
	searchPath   string
	looseStrings bool
	// roles may be current there, or own a view on the way. They are joined by NUL.
	roles string
	// writes brings in a table's defaults, rules and other policies.
	writes bool
	// whilePlanning is set where the planner itself may call a function, and whileParsing where the parser may.
	whilePlanning, whileParsing bool
	// doubtful is set below a meaning that the server might not choose.
	doubtful bool
	// expanded is set for a tree that already holds the definitions of its views and policies.
	expanded bool
	// folded is set for a call that is never made, though the planner may inline it and compute its constant parts.
	folded bool
}

func (s scope) allRoles() []string {
	return strings.FieldsFunc(s.roles, func(r rune) bool { return r == 0 })
}

func (s scope) path() []string { return names.Path(s.searchPath, s.allRoles()...) }

// as adds roles.
func (s scope) as(roles ...string) scope {
	all := s.allRoles()
	for _, role := range roles {
		if !slices.Contains(all, role) {
			all = append(all, role)
		}
	}
	s.roles = strings.Join(all, "\x00")
	return s
}

// through returns the scope of a definition.
func (s scope) through(via string) scope {
	s.via, s.expanded, s.folded = via, false, false
	return s
}

func (s scope) inDoubt() scope {
	s.doubtful = true
	return s
}

func (s scope) explain(reason string) string {
	if s.via == "" {
		return reason
	}
	return "through " + s.via + ", " + reason
}
